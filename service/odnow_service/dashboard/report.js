// The page that `odnow estimate --report` writes. It opens on the whole run and its busiest window.

import { show } from "./board.js";
import { $, offer } from "./dom.js";
import { Embedded } from "./embedded.js";
import { total } from "./flows.js";
import { choose, view } from "./view.js";

const source = await Embedded.read(document);
offer($("#network"), [["", source.network.title]]);
Object.assign($("#network"), { hidden: false, disabled: true });
$("#now").textContent = "Last";
$("[name=chart][value=speed]").parentElement.hidden = true;
if (view.chart === "speed") choose({ chart: null });

const past = source.frames.filter((frame) => frame.kind !== "forecast");
if (!location.hash && past.length) {
  const trips = past.map((frame) => total(frame.columns).volume);
  const hours = [1, 3, 6, 12].find((length) => 3600 * length >= past.at(-1).end - past[0].start) ?? 24;
  choose({ hours, at: past[trips.indexOf(Math.max(...trips))].start });
}
show(source);
