// The WebSocket.

import { address, heldKey, pathOf } from "./api.js";

const SILENCE_MS = 50_000; // the service sends the status every 15 s

/** A browser cannot set a header on a WebSocket, so the key goes as a subprotocol, in base64url. */
function protocols(key) {
  if (!key) return ["odnow"];
  return ["odnow", `bearer.${btoa(key).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`];
}

/**
 * Passes each message to `hear`: first the windows with a seq above `after`, then live ones.
 * `ended` resolves when the connection closes or falls silent, or `close` is called.
 */
export function subscribe(network, method, after, hear) {
  const url = address(`${pathOf(network)}/stream`, { method, after, flows: "none" });
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url, protocols(heldKey()));
  let close;
  const ended = new Promise((resolve) => {
    let watchdog;
    close = () => {
      clearTimeout(watchdog);
      socket.onmessage = socket.onclose = null;
      if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
      else socket.close();
      resolve();
    };
    watchdog = setTimeout(close, SILENCE_MS);
    socket.onclose = close;
    socket.onmessage = ({ data }) => {
      clearTimeout(watchdog);
      watchdog = setTimeout(close, SILENCE_MS);
      hear(JSON.parse(data));
    };
  });
  return { ended, close };
}
