// The slider over the period's windows, and the controls beside it.

import { $, el, offer, say } from "./dom.js";
import { total } from "./flows.js";
import { choose, view, viewOf } from "./view.js";
import { KIND_NAMES, METHOD_NAMES, number, percent } from "./words.js";

const LABEL_PX = 60;
const OVERHANG_PX = 24; // a label that starts nearer than this to the track's end would touch the buttons

const slider = $("#slider");
let scene = null;
let dragging = false;

export function drawTimebar(next) {
  const { network, clock, method, timeline, frame, period, now } = next;
  if (scene?.network !== network)
    offer(
      $("#method"),
      network.methods.map((name) => [name, METHOD_NAMES[name]]),
    );
  scene = next;
  Object.assign($("#method"), { value: method, hidden: network.methods.length < 2 });
  $("#now").ariaPressed = String(!view.at && !view.until);
  if (document.activeElement !== $("#day")) $("#day").value = clock.date(frame?.start ?? period.end - 1);
  $("#day").max = clock.date(now);

  const span = downloadable();
  Object.assign($("#download"), {
    disabled: !span,
    title: span ? `The OD flows of ${clock.dated(span)}, as CSV` : "No window of this period is final",
  });

  const title = frame ? `${clock.span(frame)} · ${KIND_NAMES[frame.kind]}` : "No windows";
  say($("#moment strong"), title);
  say($("#moment span"), frame ? summary(scene) : "Nothing was estimated in this period.");
  Object.assign(slider, { max: Math.max(timeline.length - 1, 0), disabled: !frame, ariaValueText: title });
  // While the user moves the slider, the window drawn lags behind it.
  const wanted = timeline.findIndex((slot) => slot.end > (view.at ?? frame?.start));
  if (!dragging) slider.value = wanted < 0 ? timeline.length - 1 : wanted;

  $("#track").style.setProperty("--windows", timeline.length || 1);
  // Gaps take no room on the slider, so labels are spaced by the windows that there are.
  const windowPx = $("#track").offsetWidth / timeline.length;
  const apart = (LABEL_PX * network.departure_seconds) / windowPx;
  const labelled = new Set(clock.ticks(period.start - network.departure_seconds, period.end, apart));
  $("#ticks").replaceChildren(
    ...timeline.map(({ start, kind, quality }, i) =>
      el(
        "i",
        { className: `${kind} ${quality}-quality` },
        labelled.has(start) &&
          (timeline.length - i) * windowPx > OVERHANG_PX &&
          el("small", {}, clock.time(start)),
      ),
    ),
  );
}

function summary({ frame, hasUsual }) {
  const { volume, prior } = total(frame.columns);
  const off = Math.abs(volume / prior - 1);
  const against =
    off < 0.005 ? ", as usual" : `, ${percent(off)} ${volume < prior ? "below" : "above"} usual`;
  return `${number(Math.round(volume))} trips${hasUsual && prior ? against : ""}`;
}

/** A window that was chosen in the forecast lies beyond the period. */
const downloadable = () =>
  scene.source.downloadable(scene.timeline.filter((slot) => slot.start < (view.until ?? Infinity)));

async function download() {
  const [{ source, network, clock, method }, span] = [scene, downloadable()];
  const stamp = (time) => `${clock.date(time)}T${clock.time(time).replace(":", "")}`;
  try {
    const href = URL.createObjectURL(await source.csv(method, span));
    el("a", {
      href,
      download: `${network.name}-${method}-${stamp(span.start)}-${stamp(span.end)}-od.csv`,
    }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    alert(`The download failed: ${error.message}`);
  }
}

slider.addEventListener("input", () => choose(viewOf(scene.timeline[slider.value], scene)));
slider.addEventListener("pointerdown", () => (dragging = true));
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (dragging = false));
$("#now").addEventListener("click", () => choose({ at: null, until: null }));
$("#method").addEventListener("change", ({ target }) => choose({ method: target.value }));
$("#download").addEventListener("click", download);
$("#day").addEventListener("change", ({ target }) => {
  if (/^2\d{3}-/.test(target.value)) choose({ until: scene.clock.endOf(target.value), hours: 24, at: null });
});
