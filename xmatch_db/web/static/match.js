// The form that uploads a table to be matched.

import { href, upload } from "./api.js";
import { faint, heading, html, link, section, table, warning } from "./dom.js";
import { bytes, count, plural, when } from "./format.js";
import { remember, remembered } from "./my_jobs.js";

const JOINS = [["left", "All of my rows"], ["inner", "Only rows with a match"], ["unmatched", "Only rows with no match"]];
const FINDS = [["best", "The best for each row"], ["all", "Every candidate"], ["unique", "The best, one to one"]];
const LEVELS = [["", "as the file says, or 1σ"], ["1sigma", "1σ on each axis"], ["radial", "1σ radial"], ["90", "a 90% radius"], ["95", "a 95% radius"]];
const READING = [
  ["ra", "Right ascension", "a column"],
  ["dec", "Declination", "a column"],
  ["id", "Identifier", "a column"],
  ["epoch", "Epoch", "a column, a year or a date"],
  ["err", "Position error", "a column, or arcsec"],
];

// What was last sent, so that a visitor can come back, change one thing and send it again.
const draft = { file: null, values: {} };

const choices = (name, options) => html("select", { name }, options.map(([value, text]) => html("option", { value }, text)));
const field = (title, control, name) => html("label", {}, html("span", {}, title, name && html("code", {}, name)), control);
const step = (number, title, ...children) => html("fieldset", {}, html("legend", {}, html("b", {}, String(number)), title), children);
const way = (value, title, text, checked) =>
  html("label", { class: "way" }, html("input", { type: "radio", name: "way", value, checked }), html("span", {}, html("b", {}, title), text));

function dropZone(limits, onChange) {
  const input = html("input", { type: "file", "aria-label": "Table to upload", change: () => choose(input.files[0]) });
  const text = html("span");
  const lit = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
  };
  const drop = (event) => {
    lit(false)(event);
    choose(event.dataTransfer.files[0]);
  };
  const zone = html("label", { class: "drop", dragover: lit(true), dragleave: lit(false), drop }, input, text);
  function choose(file) {
    draft.file = file ?? draft.file;
    zone.classList.toggle("full", draft.file != null);
    text.replaceChildren(...draft.file
      ? [html("b", {}, draft.file.name), `${bytes(draft.file.size)}. Drop another file, or click, to change it.`]
      : [html("b", {}, "Drop a file here, or click to choose one"),
        `FITS, VOTable, CSV, Parquet and more. Up to ${bytes(limits.max_upload)} and ${plural(limits.max_match_rows, "row")}.`]);
    onChange();
  }
  choose(null);
  return zone;
}

function body(form) {
  const data = new FormData(form);
  draft.values = Object.fromEntries(data);
  for (const line of data.get("more").split("\n").filter((each) => each.trim())) {
    const [, name, value] = line.match(/^\s*(\w+)\s*=\s*(.*?)\s*$/) ?? [];
    if (!name) throw new Error(`Write each further option as name=value, on a line of its own: got “${line}”.`);
    if (name !== "catalog" && name !== "where") data.delete(name);
    data.append(name, value.replace(/^"(.*)"$/, "$1"));
  }
  data.delete("more");
  data.delete("way");
  data.append("file", draft.file);
  return data;
}

export function matchView({ catalog }, { catalogs, about: { matches: limits } }) {
  if (!limits) {
    return [heading("Match a table"), warning("This service is read-only. Whoever runs it can start it with `--allow-matches`.")];
  }
  const problem = html("div");
  const sending = html("progress", { hidden: true, "aria-label": "Upload" });
  const button = html("button", { class: "primary" }, "Match");
  const names = catalogs.map((each) => [each.name, `${each.name} (${plural(each.row_count, "source")})`]);
  const reading = html("details", {}, html("summary", {}, "Name the columns"),
    faint("Leave these empty unless the match asks for one: the usual names, units and surveys are recognised."),
    html("div", { class: "fields" },
      READING.map(([name, title, placeholder]) => field(title, html("input", { name, placeholder, spellcheck: "false" }), name)),
      field("The error is", choices("err_level", LEVELS), "err_level")));
  const more = html("details", {}, html("summary", {}, "Further options"),
    faint("Any other option of crossmatch, as name=value, one on each line."),
    html("textarea", { name: "more", rows: 3, spellcheck: "false", "aria-label": "Further options", placeholder: "min_probability=0.9\nwhere=right.mag < 18" }));
  const radius = html("input", { name: "radius", type: "number", min: 0, step: "any", value: 2, required: true, "aria-label": "Radius in arcsec" });
  const form = html("form", { class: "match", submit, change: () => (radius.disabled = form.elements.way.value !== "nearest") },
    step(1, "Your table", dropZone(limits, () => problem.replaceChildren()), reading),
    step(2, "The catalogue", field("Find counterparts in", choices("catalog", names))),
    step(3, "How to match",
      way("counterpart", "The likeliest counterpart", "Weighs the position errors and the crowding, and gives each match a probability.", true),
      way("nearest", "The nearest source", ["Within ", radius, " arcsec, by separation alone."]),
      html("div", { class: "fields" }, field("Rows to give back", choices("join", JOINS)), field("Matches to list", choices("find", FINDS))),
      more),
    problem,
    html("div", { class: "controls" }, button, sending,
      html("span", { class: "faint" }, `Your table is not published. The result is deleted after ${plural(limits.keep_hours, "hour")}.`)));

  const largest = catalogs.reduce((one, other) => (other.row_count > one.row_count ? other : one), catalogs[0])?.name;
  for (const [name, value] of Object.entries({ catalog: largest, ...draft.values, ...(catalog && { catalog }) })) form.elements[name].value = value;
  reading.open = [...reading.querySelectorAll("[name]")].some((each) => each.value);
  more.open = Boolean(form.elements.more.value);
  form.dispatchEvent(new Event("change"));

  async function submit(event) {
    event.preventDefault();
    problem.replaceChildren();
    try {
      if (!draft.file) throw new Error("Choose a file first.");
      if (draft.file.size > limits.max_upload) {
        throw new Error(`The file is above this service's limit of ${bytes(limits.max_upload)}. Compress it with gzip, or send it in parts.`);
      }
      [button.disabled, sending.hidden] = [true, false];
      const job = await upload(["jobs"], body(form), (share) => (sending.value = share));
      remember(job);
      location.hash = href("job", { id: job.id });
    } catch (error) {
      problem.replaceChildren(warning(error.message));
    } finally {
      [button.disabled, sending.hidden] = [false, true];
    }
  }

  const earlier = remembered();
  return html("div", { class: "narrow" },
    heading("Match a table", "Upload your sources, and get each one's counterpart from a catalogue here."),
    catalogs.length ? section(null, form) : warning("This database has no catalogue to match with yet."),
    earlier.length > 0 && section("Your earlier matches", table([
      { name: "File", kind: "prose", cell: (job) => link(href("job", { id: job.id }), job.file) },
      { name: "Catalogue", cell: (job) => job.catalogs.join(", ") },
      { name: "Kept until", cell: (job) => when(job.expires_at) },
    ], earlier), faint("Only this browser has this list.")),
    faint(`A match may run for ${count(limits.match_timeout)} s. astroquery and STILTS can match here too: see `, link(href("api"), "For programs"), "."));
}
