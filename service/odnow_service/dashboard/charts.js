// What all Plotly charts share.

import { hideTip, showTip } from "./dom.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };

/** Plotly reads tags and entities in every label, so users' text must pass through here. */
export const literal = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);

/** A function that tells whether its arguments differ from the last call's. Charts are slow to draw. */
export function watcher() {
  let last = [];
  return (...inputs) => {
    const changed = inputs.some((input, i) => input !== last[i]);
    last = inputs;
    return changed;
  };
}

export function axis(colours, settings) {
  const plain = { gridcolor: colours.line, zeroline: false, fixedrange: true, automargin: true, ticks: "" };
  return { ...plain, ticklabelstandoff: 6, ...settings };
}

/** `describe(point)` gives a tip's [title, rows], and `pick(point)` answers a click. */
export function chart(node, { describe, pick }) {
  let drawn = false;
  new ResizeObserver(() => drawn && node.offsetHeight && Plotly.Plots.resize(node)).observe(node);
  return (colours, traces, layout) => {
    const base = {
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: colours.font, size: 12, color: colours.muted },
      margin: { l: 8, r: 8, t: 8, b: 8 },
      showlegend: false,
    };
    Plotly.react(node, traces, { ...base, ...layout }, CONFIG);
    if (drawn) return;
    drawn = true;
    node.on("plotly_hover", ({ event, points }) => event && showTip(event, ...describe(points[0])));
    node.on("plotly_click", ({ points }) => pick(points[0]));
    node.on("plotly_unhover", hideTip);
    node.addEventListener("pointerleave", hideTip);
  };
}
