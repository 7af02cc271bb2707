// Asking for a key.

import { forgetKey, heldKey, holdKey } from "./api.js";
import { $, say, showOnly } from "./dom.js";

/** Resolves once the user has given a key. If one is held already, it has just been refused. */
export function askForKey() {
  const form = $("#sign-in");
  say($("output", form), heldKey() ? "That key was refused. It must be a read key or an admin key." : "");
  forgetKey();
  $("#sign-out").hidden = true;
  showOnly("#sign-in");
  form.elements.key.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      holdKey(form.elements.key.value.trim(), form.elements.remember.checked);
      form.elements.key.value = "";
      resolve();
    };
  });
}

$("#sign-out").addEventListener("click", () => {
  forgetKey();
  location.reload();
});
