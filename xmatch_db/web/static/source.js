// The view of one source, with its candidates in every run.

import { get, href } from "./api.js";
import { chart, colour, ellipse95, ellipseText } from "./chart.js";
import { beside, facts, faint, heading, html, joined, link, section, table, warning } from "./dom.js";
import { degrees, fixed, position, probability } from "./format.js";
import { masterParts } from "./masters.js";
import { CLASSES } from "./runs.js";

const MAX_RUNS = 12;

export async function sourceView({ catalog: name, id, run: firstRun, side: firstSide }, { runs }) {
  const catalog = await get(["catalogs", name]);
  const master = catalog.kind === "master_list" && await get(["lists", name, "masters", id]);
  const row = master ? master.properties : await get(["catalogs", name, "source"], { id });
  const parts = master ? await masterParts(name, master) : [];
  if (!row) return [heading(master.name, `Retired master ${master.master_id} of ${name}`), parts];

  const used = runs.filter((run) => run.status === "done" && run.catalogs.includes(catalog.name))
    .sort((one, other) => (other.name === firstRun) - (one.name === firstRun));
  const matches = await Promise.all(used.slice(0, MAX_RUNS).map(async (run) => {
    const place = run.catalogs.indexOf(catalog.name);
    const side = (run.name === firstRun && firstSide) || ["left", "right"][place] || `right${place}`;
    const found = await get(["runs", run.name, "matches"], { id: row.source_id, side })
      .then((answer) => candidates(run.name, answer, side, row.source_id), (error) => warning(error.message));
    return section([link(href("run", { name: run.name }), run.name), ` · ${run.method}: ${run.catalogs.join(" × ")}`], found);
  }));
  const others = used.slice(MAX_RUNS).map((run) => link(href("source", { catalog: name, id, run: run.name }), run.name));
  return [
    heading(master ? master.name : row.source_id, master ? `Master ${master.master_id} of ` : "Source in ",
      link(href("catalog", { name }), catalog.name), `  ·  ${position(row)}  ·  `,
      link(href("search", { q: degrees(row) }), "what lies nearby")),
    parts, matches,
    others.length > 0 && faint("It is also in the runs ", joined(others)),
    section("Columns", facts(row, catalog.columns)),
  ];
}

// A method ranks its pairs by a probability, by a score of its own, or by their separation.
const chanceOf = ({ measure }) => (pair) => (measure.is_probability ? pair.measure : null);
const scoreOf = ({ measure }) => (pair) => (measure.is_probability || measure.name === "separation_arcsec" ? null : pair.measure);

function rank(answer, pair) {
  const [chance, score] = [chanceOf(answer)(pair), scoreOf(answer)(pair)];
  if (chance != null) return `p ${probability(chance)}`;
  return score != null ? `${answer.measure.name} ${fixed(score, 2)}` : `${fixed(pair.separation_arcsec, 2)}″`;
}

function outcome({ matched, values: { match_class: code } }) {
  return code ? `${code}: ${CLASSES[code]}` : matched ? "matched" : "no";
}

// The rule that was applied, with its numbers folded below it.
function why(tags, text) {
  const [rule, ...numbers] = text.split("\n");
  const first = [tags, " ", rule];
  return numbers.length ? html("details", { class: "why" }, html("summary", {}, first), numbers.join("\n"))
    : html("p", { class: "why" }, first);
}

function candidates(run, answer, side, id) {
  const own = answer.sides.indexOf(side);
  const keyOf = (place, sourceId) => `${run} ${place} ${sourceId}`;
  const sources = new Map(answer.sources.map((each) => [keyOf(answer.sides.indexOf(each.side), each.source_id), each]));
  const toSource = (place, sourceId) => href("source", { catalog: answer.catalogs[place], id: sourceId, run, side: answer.sides[place] });
  const partners = (pair) => pair.ids.map((each, place) => [place, each]).filter(([place, each]) => place !== own && each != null);

  const [chance, score] = [chanceOf(answer), scoreOf(answer)];
  const merit = (pair) => chance(pair) ?? score(pair) ?? 0;
  answer.candidates.sort((one, other) => merit(other) - merit(one));

  // Candidates are numbered, and their other suitors lettered.
  const tags = new Map();
  for (const [place, each] of answer.candidates.flatMap(partners)) {
    if (!tags.has(keyOf(place, each))) tags.set(keyOf(place, each), String(tags.size + 1));
  }
  const rivals = [...new Set(answer.rivals.map((pair) => keyOf(own, pair.ids[own])))];
  rivals.forEach((key, number) => tags.set(key, number < 26 ? String.fromCharCode(65 + number) : `R${number + 1}`));
  const tag = (place, sourceId) =>
    (tags.has(keyOf(place, sourceId)) ? html("b", { class: `tag ${colour(place)}` }, tags.get(keyOf(place, sourceId))) : sourceId);
  const named = (place, sourceId) =>
    [tag(place, sourceId), " ", link(toSource(place, sourceId), sourceId)];
  const namedPartners = (pair) => (partners(pair).length ? joined(partners(pair).map((each) => named(...each)), "\n") : "no counterpart");
  const partnerTags = (pair) => joined(partners(pair).map((each) => tag(...each)), " ");

  const pairs = [...answer.candidates, ...answer.rivals];
  const number = (name, unit, value, show) => pairs.some((pair) => value(pair) != null)
    && { name, unit, kind: "number", cell: (pair) => show(value(pair)) };
  const measures = [
    number("Distance", "arcsec", (pair) => pair.separation_arcsec, (value) => fixed(value, 2)),
    number("Probability", "", chance, probability),
    number("Score", "", score, (value) => fixed(value, 2)),
    { name: "Match", kind: "wrapped", cell: (pair) => html(pair.matched ? "b" : "span", {}, outcome(pair)) },
  ].filter(Boolean);
  const details = [
    answer.warnings.map(warning),
    html("p", { class: "verdict" }, answer.warnings.length > 0 && "Of the source that had this id then: ", verdict(answer, partners)),
    answer.candidates.length > 0 && table([{ name: "Candidate", cell: namedPartners }, ...measures], answer.candidates,
      (pair) => partners(pair).length > 0 && keyOf(...partners(pair)[0])),
    answer.candidates.map((pair) => why(partnerTags(pair), pair.why)),
    answer.rivals.length > 0 && [html("h3", {}, "Other sources that have these candidates"), table(
      [{ name: "Source", cell: (pair) => named(own, pair.ids[own]) }, { name: "Candidate", cell: partnerTags }, ...measures],
      answer.rivals, (pair) => keyOf(own, pair.ids[own]))],
    answer.truncated && warning("Only the nearest pairs are shown."),
  ];
  if (!sources.size || !pairs.length) return details;

  const marks = [...sources].map(([key, source]) => {
    const [place, isOwn] = [answer.sides.indexOf(source.side), key === keyOf(own, id)];
    const its = answer.candidates.filter((pair) => place !== own && pair.ids[place] === source.source_id);
    return {
      key, at: source.moved ?? source, from: source.moved && source, colour: colour(place), cross: isOwn,
      ellipses: [...ellipse95(source), ...ellipse95(source, "raw")], minor: !isOwn && !its.length,
      label: its.length === 1 ? `${tags.get(key)}: ${rank(answer, its[0])}` : tags.get(key),
      title: `${source.catalog} ${source.source_id}\n${ellipseText(ellipse95(source))}`,
      href: toSource(place, source.source_id),
    };
  });
  const at = (place, sourceId) => marks.find((mark) => mark.key === keyOf(place, sourceId))?.at;
  const ties = pairs.flatMap((pair) => pair.ids.slice(1).map((each, place) =>
    ({ from: at(0, pair.ids[0]), to: at(place + 1, each), firm: pair.matched }))).filter((tie) => tie.from && tie.to);
  const caption = [
    "× is this source. Ellipses hold 95% of each position's error, at its own epoch. Solid lines join matches. ",
    answer.sources.some((each) => each.error_assumed) && "Where a source has no error, the run's own is drawn. ",
    marks.some((mark) => mark.ellipses.some((shape) => shape.dashed)) && "Dashed ellipses are raw sizes. ",
    marks.some((mark) => mark.from) && "A source is drawn where its proper motion takes it, and ○ is its stored position.",
  ];
  const legend = answer.catalogs.map((name, place) => [colour(place), name]);
  return beside(chart({ marks, ties, legend, caption }), details);
}

function verdict(answer, partners) {
  const [{ candidates: pairs, catalogs, notes, truncated }, chance] = [answer, chanceOf(answer)];
  const accepted = pairs.filter((pair) => pair.matched);
  if (!pairs.length) return notes.join(" ");
  if (pairs[0].values.covered === false) return "Not covered: nothing is known here.";
  if (!accepted.length) return truncated ? "None of the nearest candidates was accepted." : "Not matched: no candidate was accepted.";
  const ids = accepted.flatMap(partners).map(([place, id]) => (catalogs.length > 2 ? `${catalogs[place]} ${id}` : id));
  const who = (word) => (ids.length > 3 ? `${word === "or" ? "any of " : ""}${ids.length} sources` : ids.join(` ${word} `));
  if (accepted.every((pair) => pair.values.match_class === "a")) return `Ambiguous: it may be ${who("or")}.`;
  const code = accepted.length === 1 && accepted[0].values.match_class;
  const how = accepted.length === 1 && chance(accepted[0]) != null ? `, with probability ${probability(chance(accepted[0]))}` : "";
  return `Matched to ${who("and")}${how}${code ? ` (${CLASSES[code]})` : ""}.`;
}
