// One upload's match: its progress, and then its result.

import { get, href, remove, url } from "./api.js";
import { facts, faint, folded, heading, html, link, prose, section, table, tiles, warning } from "./dom.js";
import { plain, plural, probability, when } from "./format.js";
import { forget, renew } from "./my_jobs.js";

const FORMATS = { fits: "FITS", vot: "VOTable", csv: "CSV", ecsv: "ECSV", parquet: "Parquet" };
const [FIRST_LOOK_MS, SLOWEST_LOOK_MS] = [300, 2000];

const isUnfinished = (job) => job.status === "queued" || job.status === "running";
const badge = (level) => html("span", { class: `badge ${level}` }, level);
const again = (text) => html("a", { class: "button", href: href("match") }, text);

function deleter(job, text) {
  const problem = html("div");
  const click = () => remove(["jobs", job.id]).then(
    () => { forget(job.id); location.hash = href("match"); },
    (error) => problem.replaceChildren(warning(error.message)));
  return [html("button", { click }, text), problem];
}

function unfinished(job) {
  const [label, bar] = [html("p", { class: "verdict", role: "status" }), html("progress", { "aria-label": "Progress" })];
  const node = section(null, label, bar, html("div", { class: "controls" }, deleter(job, "Cancel"),
    html("span", { class: "faint" }, "You can leave this page. Its address leads back here, for anyone who has it.")));
  function update({ progress, progress_done: done, progress_total: total }) {
    label.textContent = total ? `${progress}: ${Math.floor((100 * done) / total)}%` : `${progress}…`;
    if (total) bar.value = done / total;
    else bar.removeAttribute("value");
  }
  update(job);
  return { node, update };
}

function downloads(job) {
  const target = (format) => url(["jobs", job.id, "result"], { format });
  const button = html("a", { class: "button primary", href: target("fits"), download: "" }, "Download the table");
  const hint = html("p", { class: "faint", hidden: true }, "Read Parquet with pyarrow: astropy rounds long ids in a column that has blanks.");
  const change = () => ([button.href, hint.hidden] = [target(format.value), format.value !== "parquet"]);
  const format = html("select", { class: "apart", "aria-label": "Format", change },
    Object.entries(FORMATS).map(([value, text]) => html("option", { value }, text)));
  const report = url(["jobs", job.id, "report"]);
  return [html("div", { class: "controls" }, button, format, job.has_report && [
    html("a", { class: "button", href: report, target: "_blank" }, "Open the report"),
    html("a", { class: "button", href: report, download: "" }, "Download the report")]), hint];
}

function preview({ columns, rows }) {
  return table(columns.map((column, place) => ({
    ...column,
    kind: column.type === "text" ? "text" : "number",
    cell: (row) => (column.ucd.startsWith("stat.probability") ? probability(row[place])
      : column.unit === "deg" && typeof row[place] === "number" ? row[place].toFixed(6) : plain(row[place])),
  })), rows);
}

function finished(job) {
  const { inputs, matched_rows: matched, pairs, false_pairs: wrong, verdict, ...summary } = job.summary;
  const findings = verdict?.findings.filter((each) => each.level !== "fine") ?? [];
  return [
    tiles([
      ["rows uploaded", inputs[0].rows],
      [`matched (${inputs[0].rows ? Math.round((100 * matched) / inputs[0].rows) : 0}%)`, matched],
      pairs > matched && ["pairs", pairs],
      wrong != null && pairs > 0 && ["expected to be false", wrong.toFixed(1)],
    ].filter(Boolean)),
    section(null,
      verdict && html("p", { class: "verdict" }, badge(verdict.level), " ", verdict.headline),
      findings.length > 0 && html("ul", { class: "findings" }, findings.map((each) => html("li", {}, html("b", {}, `${each.topic}. `), prose(each.text)))),
      job.warnings.filter((text) => !findings.some((each) => each.text === text)).map(warning),
      downloads(job)),
    section(summary.preview.are_matches ? "The first matches" : "The first rows", preview(summary.preview),
      faint(`The whole table has ${plural(summary.rows, "row")} of ${plural(summary.columns, "column")}.`)),
    folded("How your table was read and matched", facts(inputs[0].read_as), summary.notes.map((note) => faint(prose(note)))),
    html("div", { class: "controls" }, again("Change something and match again"), deleter(job, "Delete now"),
      html("span", { class: "faint" }, `Kept until ${when(job.expires_at)}, for anyone who has this page's address.`)),
  ];
}

const ended = (job) => (job.status === "done" ? finished(job) : section(null,
  html("p", { class: "verdict" }, job.status === "failed" ? "The match failed." : "The match was cancelled."),
  job.error && warning(job.error), html("div", { class: "controls" }, again("Change something and match again"), deleter(job, "Delete now"))));

// Looks again and again until the job ends, or the visitor goes elsewhere. An outage is waited out.
async function follow(job, box) {
  const { node, update } = unfinished(job);
  const problem = html("div");
  box.replaceChildren(node, problem);
  for (let pause = FIRST_LOOK_MS; isUnfinished(job); pause = Math.min(1.1 * pause, SLOWEST_LOOK_MS)) {
    await new Promise((resolve) => setTimeout(resolve, pause));
    if (!box.isConnected) return;
    try {
      job = await get(["jobs", job.id]);
      problem.replaceChildren();
      if (isUnfinished(job)) update(job);
    } catch (error) {
      if (error.status === 404) return box.replaceChildren(warning(error.message));
      problem.replaceChildren(warning(error.message));
    }
  }
  renew(job);
  box.replaceChildren(html("div", {}, ended(job)));
}

export async function jobView({ id = "none" }) {
  const job = await get(["jobs", id]);
  const box = html("div", {}, !isUnfinished(job) && ended(job));
  if (isUnfinished(job)) follow(job, box);
  const catalogs = job.catalogs.flatMap((name, place) => [place > 0 && ", ", link(href("catalog", { name }), name)]);
  return [heading(job.file, "With ", catalogs, `, by the method ${job.method}. Sent ${when(job.submitted_at)}.`), box];
}
