// The panel for a `live` host, which shows while one is running.

import { ask, byId, onSubmit, pause } from "./server.js";

const SHOWN_EVENTS = 200;

export async function followLiveHost() {
  onSubmit("live-form", async () => {
    const answer = await ask("live-swap", { plugin: byId("live-plugin").value });
    byId("live-message").textContent = answer.error ?? answer.text;
  });
  /** @type {string[]} */
  let events = [];
  for (;;) {
    const answer = await ask("live");
    byId("live").hidden = !answer.status;
    events = answer.status ? [...events, ...answer.events].slice(-SHOWN_EVENTS) : [];
    byId("live-status").textContent = answer.status ?? "";
    byId("live-events").textContent = events.join("\n");
    byId("live-events").scrollTop = byId("live-events").scrollHeight;
    if (!answer.status) await pause(1000);
  }
}
