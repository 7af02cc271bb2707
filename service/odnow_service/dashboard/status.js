// The status line: is the estimate current, and can it be trusted?

import { $, el, say, showWarning } from "./dom.js";
import { duration, instant, number, percent } from "./words.js";

const BEHIND_STAGES = 3;
const REPLAY_S = 86400; // readings that arrive this late are taken to be a recording
const QUALITY = {
  partial: "Under half the detectors reported in the window shown, so it is less certain.",
  prior: "No detector reported in the window shown, so it rests on no counts.",
  degraded: "The estimator failed for the window shown, so it is an earlier guess.",
};

/** [label, tone, warning], the gravest first. */
function verdict({ network, status, method, clock, offline }, age) {
  const own = status.methods[method];
  const when = own.stage && `${clock.time(instant(own.stage))} on ${clock.day(instant(own.stage))}`;
  if (offline) return ["Offline", "bad", `${offline} What is shown may be out of date. Trying again.`];
  if (status.state === "report") return ["Report", "plain"];
  if (status.learning !== undefined && !own.stage) return ["Learning", "plain"];
  if (own.backlog > BEHIND_STAGES) {
    const why = status.stalled ? `: ${status.stalled}` : ". Check that a worker is running.";
    return ["Behind", "warn", `The estimate is ${number(own.backlog)} stages behind the feed${why}`];
  }
  if (!own.stage) return ["Waiting", "plain"];
  if (status.state === "stale")
    return [
      "Stale",
      "bad",
      `These results are not current: the last estimate is for ${when}. Check the feed.`,
    ];
  if (own.solver === "failed")
    return [
      "Degraded",
      "bad",
      "The last stage failed, so the newest results are an earlier guess. See the worker's log.",
    ];
  if (age > REPLAY_S) return ["Replay", "plain"];
  if (age > Math.max(900, 3 * network.roll_seconds)) {
    return [
      "Delayed",
      "warn",
      `The newest reading is ${duration(age)} old, so these results are not current.`,
    ];
  }
  return ["Live", "good"];
}

export function drawStatus(shown) {
  const { network, status, method, clock, frame, failure } = shown;
  const own = status.methods[method];
  const age = status.last_reading
    ? status.data_age_seconds + (performance.now() - status.heardAt) / 1000
    : null;
  const [label, tone, warning] = verdict(shown, age);
  say($("#state"), label);
  Object.assign($("#state"), { className: `badge ${tone}`, hidden: false });
  showWarning(warning ?? failure ?? QUALITY[frame?.quality] ?? "");

  const check = own.self_check;
  const checked = check.left_out_error !== null;
  const holdout = check.holdout_error ?? check.left_out_error;
  const byRule = Math.min(check.neighbours_error, check.prior_error ?? Infinity);
  say($("#verdict span"), check.verdict ?? "");
  Object.assign($("#verdict"), { hidden: !check.verdict, className: check.beaten ? "beaten" : "" });

  const [healthy, all] = [own.health.ok ?? 0, network.detectors.length];
  const facts = [
    own.stage && ["Last stage", `${clock.time(instant(own.stage))} ${clock.zone(instant(own.stage))}`],
    own.seq > 0 && ["Final until", clock.time(instant(own.final_until))],
    age !== null &&
      (label === "Replay" ? ["Readings of", clock.day(instant(own.stage))] : ["Data age", duration(age)]),
    own.stage && ["Detectors healthy", `${number(healthy)} of ${number(all)}`, healthy < all],
    checked && ["Holdout error", `${percent(holdout)} · rule ${percent(byRule)}`, check.beaten],
    own.forecast_score.counts !== null && [
      "Forecast error",
      `${percent(own.forecast_score.counts)} of rule's`,
    ],
    own.stage && label !== "Report" && ["Stage took", `${number(own.stage_seconds)} s`],
  ];
  $("#facts").replaceChildren(
    ...facts
      .filter(Boolean)
      .map(([name, value, amiss]) =>
        el("div", {}, el("dt", {}, name), el("dd", { className: amiss ? "amiss" : "" }, value)),
      ),
  );
}

export function clearStatus() {
  $("#state").hidden = $("#verdict").hidden = true;
  $("#facts").replaceChildren();
  showWarning("");
}
