# From the root of the repository: docker build -f ops/deploy/Dockerfile -t stream-poc:0.1.0 .

# The full image has the compiler that Faust needs on platforms without its wheel.
FROM python:3.11-bookworm AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/stream-poc && /opt/stream-poc/bin/pip install --no-cache-dir '.[avro]'

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp stream-poc \
    && install -d -o stream-poc -g stream-poc -m 0700 /var/lib/stream-poc
COPY --from=build /opt/stream-poc /opt/stream-poc

# Numba saves what it compiles, and cannot write beside the package.
ENV PATH=/opt/stream-poc/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    STREAM_POC_STATE=/var/lib/stream-poc/state \
    STREAM_POC_HTTP_HOST=0.0.0.0 \
    STREAM_POC_HTTP_PORT=6066

# By number, so that Kubernetes can see that it is not root.
USER 10001:10001
WORKDIR /var/lib/stream-poc
VOLUME /var/lib/stream-poc
EXPOSE 6066
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as http; http.urlopen('http://127.0.0.1:6066/healthz')"]
ENTRYPOINT ["stream-poc"]
CMD ["worker"]
