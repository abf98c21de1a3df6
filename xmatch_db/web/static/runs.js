// The view of a run.

import { get, href } from "./api.js";
import { facts, faint, folded, heading, html, joined, link, pagedTable, section, table, tiles, warning } from "./dom.js";
import { when, words } from "./format.js";

export const CLASSES = {
  d: "definite", l: "likely", c: "definite, contaminated?", k: "likely, contaminated?", r: "raw size", a: "ambiguous",
};

export async function runView({ name, table: wanted, match_class }) {
  const run = await get(["runs", name]);
  const classes = Object.keys(CLASSES).filter((code) => `class_${code}` in run.counts);
  const totals = ["matches", "candidates"].filter((key) => key in run.counts);
  const offered = bestFirst(run.tables);
  const shown = offered.find((each) => each.name === wanted) ?? (match_class ? run.tables : offered)[0];
  const fieldColumns = Object.keys(run.fields[0] ?? {}).map((key) => ({ name: key }));
  return [
    heading(run.name, `Run of method ${run.method}: `,
      joined(run.catalogs.map((each) => link(href("catalog", { name: each }), each)), " × "),
      run.status === "done" ? `, finished ${when(run.finished_at)}` : `, ${run.status}`),
    [run.error, ...run.warnings].filter(Boolean).map(warning),
    tiles([...totals.map((key) => [key, run.counts[key]]),
      ...classes.map((code) => [`${code}: ${CLASSES[code]}`, run.counts[`class_${code}`]])]),
    shown && section("Results", await results(run, shown, classes, match_class)),
    run.fields.length > 0 && folded("Priors and thresholds", table(fieldColumns, run.fields),
      run.fields_truncated && faint("xmatch.run_fields has the rest.")),
    folded("Counts and statistics", facts({ ...run.counts, ...run.statistics })),
    folded("Parameters and notes", facts({ version: run.version, ...run.parameters }), run.notes.map((note) => faint(note))),
  ];
}

function bestFirst(tables) {
  return [...tables].sort((one, other) => (other.name === "best") - (one.name === "best"));
}

async function results(run, shown, classes, matchClass) {
  const hasClasses = (each) => each.columns.some((column) => column.name === "match_class");
  const classed = [shown, ...run.tables].find(hasClasses); // choosing a class leads to a table that has them
  const state = { name: run.name, table: shown.name, match_class: classed === shown ? matchClass : null };
  const chooser = (label, key, options, also) => html("label", {}, `${label} `,
    html("select", { change: ({ target }) => (location.hash = href("run", { ...state, ...also, [key]: target.value || null })) },
      options.map(([value, text]) => html("option", { value, selected: value === state[key] }, text))));
  const columns = shown.columns.map((column, place) => {
    const toSource = (id) => link(href("source", { catalog: run.catalogs[place], id, run: run.name, side: run.sides[place] }), id);
    const isId = place < run.sides.length && column.ucd.startsWith("meta.id");
    return isId ? { ...column, unit: run.catalogs[place], cell: (row) => row[column.name] && toSource(row[column.name]) } : column;
  });
  return [
    html("div", { class: "controls" },
      chooser("Table", "table", bestFirst(run.tables).map((each) => [each.name, words(each.name)])),
      classed && chooser("Class", "match_class", [["", "all"], ...classes.map((code) => [code, `${code}: ${CLASSES[code]}`])],
        { table: classed.name })),
    await pagedTable(columns, ["runs", run.name, "tables", shown.name], { match_class: state.match_class }),
  ];
}
