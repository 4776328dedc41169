// The what-if form and its answer.

import { get, send } from "../base/api.js";
import { contentOf, empty, field, fill, html, pill, searchable, table, titled } from "../base/dom.js";
import { flowPicture, movedAses } from "./flows.js";
import { count, counted, moment, percent, signed } from "../base/format.js";
import { siteLabel, siteWords } from "../base/sites.js";

const MOST_ASES = 6;
const MOST_SITES = 9;
const VISIBLE_SHARE = 0.0005;

// `prepends` is by site.
export function whatIfForm({ prefix, prepends }) {
  const result = fill(contentOf("whatif"), empty("Withdraw a site, change its prepending or fail a link to see what would move."));
  const rows = Object.entries(prepends).map(([site, now]) => ({
    site,
    now,
    announces: html("input", { type: "checkbox", checked: true, "aria-label": `${site} announces` }),
    prepend: html("input", { type: "number", min: 0, max: 64, value: now, required: true, "aria-label": `Prepends at ${site}` }),
  }));
  const failures = html("input", { name: "failures", placeholder: "64500, 64501-64502", autocomplete: "off" });
  const learn = html("input", { type: "checkbox", name: "learn" });
  const submit = html("button.primary", "Predict");

  async function onsubmit(event) {
    event.preventDefault();
    Object.assign(submit, { disabled: true, textContent: "Working…" });
    try {
      const query = { prefix, learn_from_history: learn.checked };
      const prediction = await send("POST", "whatif", query, scenario(rows, failures.value));
      if (prediction && submit.isConnected) fill(result, answer(prediction));
    } catch (error) {
      fill(result, html("p.banner", error.message));
    }
    Object.assign(submit, { disabled: false, textContent: "Predict" });
  }
  return html("form.column", { onsubmit },
    searchable("whatif", "Find a site", table([
      ["Site", (row) => siteLabel(row.site)], ["Announces", (row) => row.announces], ["Prepends", (row) => row.prepend, "number"],
    ], rows, (row) => siteWords(row.site))),
    field("ASes or links that fail", failures),
    html("label.actions", learn, "Learn from earlier deployments"),
    html("div.actions", submit));
}

function scenario(rows, failures) {
  const failed = failures.replace(/\s*[-–]\s*/g, "-").replace(/\bAS\s+/gi, "AS").split(/[\s,;]+/).filter(Boolean);
  const changed = rows.filter((row) => row.announces.checked && row.prepend.valueAsNumber !== row.now);
  return {
    withdraw: rows.filter((row) => !row.announces.checked).map((row) => row.site),
    sites: Object.fromEntries(changed.map((row) => [row.site, { prepend: row.prepend.valueAsNumber }])),
    fail_ases: failed.filter((word) => !word.includes("-")),
    fail_links: failed.filter((word) => word.includes("-")),
  };
}

function answer({ before, sites, changes, latency }) {
  const share = (loads, site) => loads[site]?.share ?? 0;
  const change = (site) => share(sites, site) - share(before, site);
  const names = Object.keys({ ...before, ...sites });
  const matters = (site) => Math.abs(change(site)) + (changes.over_capacity[site] ? 1 : 0);
  const shown = names.length <= MOST_SITES ? names
    : names.filter((site) => matters(site) >= VISIBLE_SHARE).sort((one, other) => matters(other) - matters(one)).slice(0, MOST_SITES);
  const lost = changes.lost.ases ? ` ${counted(changes.lost.ases, "AS loses", "ASes lose")} the route.` : "";
  return html("div.column",
    html("p.lead", `${changes.summary[0].toUpperCase()}${changes.summary.slice(1)}: `,
      html("strong", percent(changes.moved_share)), " of the weight moves.", html("span.bad", lost)),
    latency?.before && latency.after && latencyChange(latency),
    html("div.pair",
      html("div",
        table([
          ["Site", (site) => [siteLabel(site), " ", changes.over_capacity[site] && pill("over capacity", "bad")]],
          ["Now", (site) => percent(share(before, site)), "number"],
          ["Then", (site) => html("strong", percent(share(sites, site))), "number"],
          ["Points", (site) => signed(100 * change(site)), "number"],
        ], shown),
        shown.length < names.length && html("p.note.below", `The ${shown.length} of ${names.length} sites that change most.`)),
      changes.moved_share >= VISIBLE_SHARE && changes.moves.length > 0 && titled("What moves", flowPicture(changes.moves))),
    changes.largest.length > 0 && movedAses(changes.largest.slice(0, MOST_ASES)));
}

// The sample of clients gives changes more exactly than levels, which the tiles show.
function latencyChange({ before, after }) {
  const figure = (label, valueOf, unit) =>
    html("div", html("dt", label), html("dd", `${signed(valueOf(after) - valueOf(before))} ${unit}`));
  return html("dl.figures.roomy",
    figure("Median round trip", (one) => one.rtt_ms.p50, "ms"),
    figure("90th percentile", (one) => one.rtt_ms.p90, "ms"),
    figure("On a detour", (one) => 100 * one.detour_share, "points"));
}

export const loadScores = (prefix) => get("whatif/scores", { prefix }).then(({ scores }) => scores, () => []);

// How the daemon's predictions fared when sites were really withdrawn or prepended.
export function scores(list) {
  const share = (value) => (value === null ? "–" : percent(value, 0));
  return list.length > 0 && titled("Predictions checked against real changes", table([
    ["Change", (one) => [one.change, " ", html("span.note", moment(one.time))]],
    ["ASes seen", (one) => count(one.vantages), "number.optional"],
    ["Moved", (one) => [share(one.moved_share), html("span.soft", `, predicted ${share(one.predicted_moved_share)}`)], "number.optional"],
    ["Right site", (one) => html("strong", share(one.accuracy)), "number"],
    ["Next nearest", (one) => html("span", { title: "How often the next nearest site would have been right" }, share(one.nearest_accuracy)), "number"],
  ], list));
}
