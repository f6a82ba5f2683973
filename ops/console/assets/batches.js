// Ordering cards: making a batch, fetching or cancelling one, and the cards to recall.

const [batches, ordering, made] = ["batches", "ordering", "made"].map(byId);

let asking; // the batch whose cancellation or download waits for a second click, and which of them
let lastMade; // the server's answer for the batch that was made since the dialog was opened

function openBatches(incident) {
  const offered = incident ?? (opened?.cleared ? undefined : opened);
  const choice = ordering.elements.alert;
  redraw(choice, [
    html("option", { value: "" }, "All incidents"),
    offered && html("option", { value: offered.id }, offered.name),
  ]);
  choice.value = incident?.id ?? "";
  ordering.elements.issuer.value = "";
  asking = lastMade = undefined;
  for (const part of [made, orderingFailure, byId("to-order")]) part.replaceChildren();
  byId("make").disabled = true;
  batches.showModal();
  drawBatches();
}

const fetchBatch = (name) => download(`batch-file?name=${encodeURIComponent(name)}`);
const orderingFailure = ordering.querySelector(".failure");
const attemptOnBatches = (what, task) => () => attempt(what, task, orderingFailure);

function toOrderText({ toOrder, saving, doubtful }) {
  const limit = ordering.elements.limit.valueAsNumber;
  return [
    toOrder === 0
      ? "No card is left to order. "
      : [strong(toOrder, "card"), ` to order, expected to save ${count(saving)} if ordered today. `],
    toOrder > 0 && (limit < toOrder ? `The batch takes the ${count(limit)} most valuable. ` : "The batch takes all. "),
    doubtful > 0 &&
      `Left out: ${plural(doubtful, "card")} with advice older than the batches that Kafka keeps, which may have been ordered.`,
  ];
}

function batchActions({ batch, cards, recalled, cancelled_at: cancelledAt, cancelled_by: cancelledBy }) {
  if (cancelledAt) return ["Cancelled by ", named(cancelledBy), html("small", {}, moment(cancelledAt))];
  const propose = (deed) => () => {
    asking = deed && { batch, deed };
    drawBatches();
  };
  const save = attemptOnBatches(`Downloading batch ${batch}`, () => fetchBatch(batch).finally(propose()));
  const cancel = attemptOnBatches(`Cancelling batch ${batch}`, () => act("cancel-batch", { name: batch }).finally(propose()));
  // The harmless button takes the place of the one that was pressed, so that a double click does nothing.
  if (asking?.batch === batch && asking.deed === "cancel")
    return [
      html("small", {}, "Only if the bureau will not make it: its cards can be ordered again."),
      button("Cancel the batch", cancel),
      button("Keep the batch", propose(), { "data-key": `cancel ${batch}` }),
    ];
  if (asking?.batch === batch)
    return [
      html("small", {}, warning(`Its file is as it was made, with ${count(recalled)} of ${plural(cards, "card")} that should be recalled. If the bureau does not have it yet, cancel it and make another.`)),
      button("Do not download", propose(), { "data-key": `fetch ${batch}` }),
      button("Download all the same", save),
    ];
  return [
    button(recalled ? "Download…" : "Download", recalled ? propose("fetch") : save, { "data-key": `fetch ${batch}` }),
    button("Cancel…", propose("cancel"), { "data-key": `cancel ${batch}` }),
  ];
}

// Says what has become of the batch that was just made, which a colleague may cancel at any time.
function madeText({ batch, cards, time, recalled, cancelled_by: cancelledBy }) {
  const name = ["Batch ", html("b", {}, named(batch))];
  if (cancelledBy) return warning(name, " was cancelled by ", named(cancelledBy), ". Do not send its file.");
  return [
    name,
    lastMade.repeated ? ` was recorded at your first try (${moment(time)})` : " is recorded",
    `, with ${plural(cards, "card")}. `,
    recalled ? warning(`${count(recalled)} of them should be recalled since.`) : "Send its file to the bureau.",
  ];
}

function batchCells(batch) {
  const incident = batch.alert && byLink.get(linkTo({ id: batch.alert }));
  const subject = [batch.alert ? named(incident?.name ?? batch.alert) : "All incidents", batch.issuer && [" · ", named(batch.issuer)]];
  return [
    cell(named(batch.batch), html("small", {}, subject)),
    figure([count(batch.cards), batch.recalled > 0 && html("small", { class: "whole" }, warning(`${count(batch.recalled)} to recall`))]),
    figure(count(batch.expected_saving)),
    cell(named(batch.by), html("small", { class: "whole" }, moment(batch.time))),
    html("td", { class: "controls-cell" }, batchActions(batch)),
  ];
}

// Two reasons may read the same today, as when a cleared alert has reopened.
function recallLines(recalls) {
  const cardsByText = new Map();
  for (const [reason, cards, stands] of recalls) {
    const text = reasonText(reason, stands);
    cardsByText.set(text, (cardsByText.get(text) ?? 0) + cards);
  }
  return [...cardsByText].map(([text, cards]) => `${plural(cards, "card")}, because ${text}`);
}

const batchSections = ({ batches: rows, count: all, recalls }) => [
  recalls.length > 0 &&
    section(
      "To recall",
      "These were ordered on advice that turned out wrong. Ask the bureau to stop those that it has not made. An order whose advice has only lapsed stands.",
      lines(recallLines(recalls)),
      button("Download the recalls", attemptOnBatches("Downloading the recalls", () => download("recalls-file"))),
    ),
  section(
    "Batches so far",
    all === 0 ? "None." : all > rows.length && `The latest ${count(rows.length)} of ${count(all)}.`,
    all > 0 && table({ headings: ["Batch", ">Cards", ">Expected saving", "Made by", ">File"], rows, cells: batchCells }),
  ),
];

let batchesDrawn;

// The choice of an issuer appears only if the bank's portfolio names any.
function offerIssuers(issuers) {
  const choice = ordering.elements.issuer;
  const chosen = choice.value;
  const names = new Set(["", ...issuers, chosen]);
  update(choice, [...names].map((name) => html("option", { value: name }, name || "All issuers")));
  choice.value = chosen;
  byId("issuer-choice").hidden = names.size === 1;
}

const drawBatches = latestOnly(async (isLatest) => {
  const { alert, issuer } = ordering.elements;
  const wanted = new URLSearchParams({ alert: alert.value, issuer: issuer.value });
  const found = await ask(`batches?${wanted}`).catch((error) => ({ error }));
  if (!isLatest()) return;
  if (found.error) {
    version = ""; // This makes the next refresh try again.
    return update(byId("to-order"), warning(found.error.message));
  }
  const recalled = new Map(found.recalled);
  for (const each of found.batches) each.recalled = recalled.get(each.batch) ?? 0;
  const own = found.batches.find(({ batch }) => batch === lastMade?.batch);
  update(made, own && madeText(own));
  offerIssuers(found.issuers);
  // A refusal such as "No card is left" holds only until the cards to order change.
  const before = byId("to-order").textContent;
  update(byId("to-order"), toOrderText(found));
  if (before !== byId("to-order").textContent && orderingFailure.dataset.status === "409") orderingFailure.replaceChildren();
  byId("make").disabled = found.toOrder === 0;
  // Redraw only after a change, because a button that is replaced under the pointer loses its click.
  const source = JSON.stringify([found.batches, found.recalls, asking]);
  if (source !== batchesDrawn) redraw(byId("batch-list"), batchSections(found));
  batchesDrawn = source;
});

ordering.oninput = ({ target }) => {
  if (target.matches("select")) byId("make").disabled = true;
  if (target.name !== "batch") drawBatches();
};

onSubmit(ordering, async ({ alert, issuer, limit, batch: name }) => {
  lastMade = undefined;
  made.replaceChildren();
  const wanted = { alert: alert.value, issuer: issuer.value, limit: limit.valueAsNumber || null, name: name.value.trim() || null };
  const { batch } = await act("batches", wanted)
    .then((answer) => (lastMade = answer))
    .finally(drawBatches);
  name.value = "";
  await fetchBatch(batch);
});
