"""Settings that choose whether `scan` runs locally or on Spark."""

from typing import Literal

from msgspec import Struct

from stream_poc.errors import InputError


class EngineSettings(Struct, frozen=True, kw_only=True):
    """Whether `scan` runs in this process or on Spark, and how to reach and configure Spark."""

    engine: Literal["local", "spark"] = "local"
    """spark is for histories that outgrow one machine."""
    master: str = "local[*]"
    """The URL of Spark's master."""
    spark_conf: tuple[str, ...] = ()
    """KEY=VALUE for Spark. Repeatable."""

    def __post_init__(self) -> None:
        if not all("=" in item[1:] for item in self.spark_conf):
            raise InputError("A --spark-conf has no key or no value. Give it as KEY=VALUE.")

    def spark_options(self) -> dict[str, str]:
        """Return the KEY=VALUE items of `spark_conf` as a dictionary."""
        return dict(item.split("=", 1) for item in self.spark_conf)
