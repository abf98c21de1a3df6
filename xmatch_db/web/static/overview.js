// The front page, the latest changes, and the list of routes.

import { get, href } from "./api.js";
import { KINDS, sourceHref } from "./catalogs.js";
import { facts, faint, heading, html, link, prose, section, table } from "./dom.js";
import { bytes, count, plain, plural, when, words } from "./format.js";

const LATEST_EVENTS = 50n;

export function homeView(_, { catalogs, runs, about }) {
  if (!catalogs.length && !runs.length) {
    return [heading("This database is empty"), section(null, "Load a catalogue with ", html("code", {}, "xmatch-db ingest"),
      ", or try ", html("code", {}, "xmatch-db demo"), ". Then reload this page.")];
  }
  return [
    heading("Catalogues and matches", `${plural(catalogs.length, "catalogue")} and ${plural(runs.length, "run")}. `,
      "Search by position or name above, or open a run to see each source with its candidates.",
      about.matches && [" You can also ", link(href("match"), "match a table of your own"), "."]),
    runs.length > 0 && section("Runs", table([
      { name: "Name", cell: (run) => link(href("run", { name: run.name }), run.name) },
      { name: "Catalogues", cell: (run) => run.catalogs.join(" × ") },
      { name: "Method", cell: (run) => run.method },
      { name: "Matches", kind: "number", cell: (run) => (run.status === "done" ? count(run.counts.matches) : run.status) },
      { name: "Finished", cell: (run) => when(run.finished_at) },
    ], runs)),
    section("Catalogues and master lists", table([
      { name: "Name", cell: (each) => link(href("catalog", { name: each.name }), each.name) },
      { name: "Kind", cell: (each) => KINDS[each.kind] },
      { name: "Sources", kind: "number", cell: (each) => count(each.row_count) },
      { name: "Area", unit: "deg²", kind: "number", cell: (each) => (each.area_deg2 ? each.area_deg2.toPrecision(4) : "") },
      { name: "Changed", cell: (each) => when(each.loaded_at) },
    ], catalogs)),
  ];
}

export async function feedView() {
  const start = BigInt((await get([])).feed_position) - LATEST_EVENTS;
  const { items } = await get(["feed"], { after: start > 0n ? start : 0n });
  return [
    heading("Latest changes", "The end of the change feed, newest first."),
    section(null, table([
      { name: "Position", kind: "number", cell: (event) => event.position },
      { name: "When", cell: (event) => when(event.committed_at) },
      { name: "Event", cell: (event) => words(event.event) },
      { name: "Of", cell: (event) => [event.name, " ", event.master_id && link(sourceHref(event.name, event.master_id), event.master_id)] },
      { name: "Details", kind: "prose", cell: (event) => plain(event.details) },
    ], items.reverse())),
  ];
}

export async function apiView() {
  const [{ paths }, { version, limits, matches }] = await Promise.all([get(["openapi.json"]), get([])]);
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => ({ ...route, path: `${method.toUpperCase()} ${path}` })));
  const inQuery = (route) => (route.parameters ?? []).filter((each) => each.in === "query").map((each) => each.name);
  return [
    heading("For programs", `xmatch-db ${version}. The full description is `, link("api/v1/openapi.json", "openapi.json"), "."),
    section("Routes", html("div", { class: "whole" }, table([
      { name: "Route", cell: (route) => html("code", {}, route.path) },
      { name: "Parameters", kind: "prose", cell: (route) => inQuery(route).join(", ") },
      { name: "Gives", kind: "prose", cell: (route) => route.description },
    ], routes)), faint("Every 64-bit integer is a string, so that JavaScript keeps all its digits.")),
    section("Limits", facts({ radius: `${limits.max_radius} arcsec`, rows: count(limits.max_rows),
      body: `${count(limits.max_body)} bytes`, statement_time: `${limits.timeout} s` })),
    matches && section("astroquery and STILTS",
      html("p", {}, "This address speaks the CDS XMatch protocol: ", html("code", {}, new URL("xmatch/api/v1/sync", document.baseURI).href)),
      faint(prose("It is astroquery's `XMatch.URL`, and the `serviceurl` of `stilts cdsskymatch`, which also needs `usemoc=false`."))),
    matches && section("Limits on matches", facts({
      upload: bytes(matches.max_upload), rows: count(matches.max_match_rows), time: `${matches.match_timeout} s`,
      matches_a_minute: count(matches.match_rate), unfinished_jobs: count(matches.max_waiting), kept_for: plural(matches.keep_hours, "hour"),
    })),
  ];
}
