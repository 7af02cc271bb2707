// What `odnow demo` adds to the page: the trips really made, and captions. No real service has these.

import { get, hint } from "./api.js";
import { $, el } from "./dom.js";
import { Clock } from "./words.js";

const CAPTIONS_SHOWN = 3;

/** For the demo's town, a function from a period and the chosen pairs to the true trips; else null. */
export function truthOf(network) {
  $("#story")?.remove();
  if (network.name !== hint("town")) return null;
  const [clock, captions] = [new Clock(network.timezone), el("ol")];
  const caveat = el("small", {}, "Simulated by odnow itself: this shows consistency, not accuracy.");
  $("#warning").after(
    el(
      "aside",
      { id: "story", ariaLabel: "What is really happening" },
      el("b", {}, "Demo"),
      captions,
      caveat,
    ),
  );

  return async ({ start, end }, { origin, destination }) => {
    const truth = await get(hint("truth"), { start, end, origin, destination });
    const told = truth.captions
      .filter(({ time }) => clock.date(time) === clock.date(end - 1))
      .slice(-CAPTIONS_SHOWN);
    captions.replaceChildren(
      ...told.map(({ time, text }) => el("li", {}, el("time", {}, clock.time(time)), text)),
    );
    return truth.windows;
  };
}
