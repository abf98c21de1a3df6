// Master lists, masters and too-hard groups.

import { get, href } from "./api.js";
import { chart, colour, ellipseText } from "./chart.js";
import { beside, faint, heading, html, joined, link, pagedTable, section, swatch, table, tiles, warning } from "./dom.js";
import { fixed, plural, position, sexagesimal, when } from "./format.js";

const LINKS = { N: "new", U: "unambiguous", C: "confused", H: "too hard" };

const masterHref = (list, id) => href("source", { catalog: list, id });
const reviewLink = (list, id) => link(href("review", { list, id }), `group ${id}`);

export async function listOverview(list) {
  const counts = await get(["lists", list]);
  const columns = [
    { name: "Group", cell: (group) => reviewLink(list, group.review_id) },
    { name: "Status", cell: (group) => group.status },
    { name: "Position", cell: sexagesimal },
    { name: "Detections", kind: "number", cell: (group) => group.detections },
    { name: "Masters", kind: "number", cell: (group) => group.master_ids.length },
  ];
  return [
    tiles([["masters", counts.masters], ["provisional", counts.provisional_masters], ["retired", counts.retired_masters],
      ["detections", counts.detections], ["ObIs", counts.obis], ["groups to review", counts.open_reviews],
      ["releases", counts.releases]]),
    counts.settings.reference && faint(`Tied to ${counts.settings.reference}: ${counts.tied_obis} of ${plural(counts.obis, "ObI")}. `
      + `The positions shown are corrected ones${counts.epoch_jyear ? `, at epoch ${fixed(counts.epoch_jyear, 1)}` : ""}.`),
    counts.settings.reference && counts.reference_is !== "unchanged"
      && warning(`Its reference has been ${counts.reference_is}, so it takes no new ObIs.`),
    counts.open_reviews + counts.decided_reviews > 0
      && section("Too-hard groups", await pagedTable(columns, ["lists", list, "reviews"])),
  ];
}

export async function masterParts(list, master) {
  const { events } = await get(["lists", list, "masters", master.master_id, "history"]);
  const group = master.detections.find((each) => each.review_id)?.review_id;
  const heirs = master.current.map((each) => link(masterHref(list, each.master_id), each.name));
  return [
    !master.properties && warning(heirs.length ? ["It is retired. Its detections now belong to ", joined(heirs), "."]
      : "It is retired, and has no successor."),
    master.properties?.provisional && warning(["It is provisional: too-hard ", reviewLink(list, group), " awaits review."]),
    master.properties && section("Detections", detections(list, master, false)),
    section("History", table([
      { name: "When", cell: (event) => when(event.happened_at) },
      { name: "Event", cell: (event) => `${event.event}, by ${event.action}` },
      { name: "Name", cell: (event) => event.name },
      { name: "ObIs", kind: "prose", cell: (event) => event.obis.join(", ") },
      { name: "Successors", cell: (event) => joined(event.successors.map((id) => link(masterHref(list, id), id))) },
    ], events)),
  ];
}

export async function reviewView({ list, id }) {
  const group = await get(["lists", list, "reviews", id]);
  const obis = new Set(group.detections.map((each) => each.obi));
  const state = group.status === "open" ? "Until someone decides, they form" : "As decided, they form";
  return [
    heading(`Too-hard group ${group.review_id}`, "In ", link(href("catalog", { name: list }), list),
      `  ·  ${group.status}  ·  ${position(group.masters[0])}`),
    section(null, detections(list, group, true, html("p", { class: "verdict" },
      `The overlaps of ${plural(group.detections.length, "detection")} from ${plural(obis.size, "ObI")} `
      + `do not settle which belong together. ${state} ${plural(group.masters.length, "master")}.`))),
    section("Decisions",
      group.decisions.length > 0 && table([
        { name: "When", cell: (each) => when(each.decided_at) }, { name: "By", cell: (each) => each.decided_by },
        { name: "Note", kind: "prose", cell: (each) => each.note },
      ], group.decisions),
      faint("This page changes nothing. For the odds, and the command that decides, run ",
        html("code", {}, `xmatch-db review show ${list} ${group.review_id}`), ".")),
  ];
}

function detections(list, { detections: rows, masters }, isGroup, verdict) {
  const placeOf = (id) => masters.findIndex((each) => each.source_id === id);
  const tint = (row) => (row.merged ? colour(placeOf(row.master_ids[0])) : "grey");
  const shape = (row) => [{ major: row.err_ellipse_r0, minor: row.err_ellipse_r1, angle: row.err_ellipse_ang, dashed: !row.merged }];
  const marks = [
    ...rows.map((row) => ({
      at: row, ellipses: shape(row), colour: tint(row), label: String(row.number), key: `detection ${row.number}`,
      title: `${row.number}: ObI ${row.obi}, ${row.source_id}`,
    })),
    ...masters.map((each, place) => ({
      at: each, colour: colour(place), cross: true, title: each.name, href: masterHref(list, each.source_id),
      key: `master ${each.source_id}`,
    })),
  ];
  const ties = rows.flatMap((row) => row.master_ids.map((id) => ({ from: row, to: masters[placeOf(id)] })));
  const caption = ["Ellipses hold 95%, in the colour of their master, which is a ×. ",
    rows.some((row) => !row.merged) && "Dashed ones are confused: linked, but not merged."];
  const toMaster = (id) => [swatch(colour(placeOf(id))), link(masterHref(list, id), id)];
  return beside(chart({ marks, ties, legend: masters.map((each, place) => [colour(place), each.name]), caption }),
    verdict,
    table([
      { name: "#", kind: "number", cell: (row) => row.number },
      { name: "ObI", cell: (row) => row.obi },
      { name: "Id", cell: (row) => row.source_id },
      { name: "95% ellipse", unit: "arcsec", cell: (row) => ellipseText(shape(row)) },
      rows.some((row) => row.theta != null) && { name: "Off axis", unit: "arcmin", kind: "number", cell: (row) => fixed(row.theta, 1) },
      rows.some((row) => row.epoch_jyear != null) && { name: "Epoch", kind: "number", cell: (row) => fixed(row.epoch_jyear, 2) },
      { name: "Link", cell: (row) => LINKS[row.link_class] },
      (isGroup || masters.length > 1) && { name: "Master", cell: (row) => joined(row.master_ids.map(toMaster), " ") },
    ].filter(Boolean), rows, (row) => `detection ${row.number}`));
}
