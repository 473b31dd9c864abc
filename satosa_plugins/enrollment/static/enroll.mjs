// The anonymous IdP's enrollment page. It blinds the token, which the BSS must not see.

import { $, api, attempt, blind, carry, download, on, onFile, samePasswords } from "./page.mjs";
import { settings, show, showCodes, stored, takeCarried, unblind } from "./page.mjs";

const token = stored("token");

async function render() {
  const saved = token.get();
  if (!saved) return show("start");
  if (!saved.signature) return show("prepared", "saved");
  $("expires").textContent = saved.expires;
  const crowds = await api("crowds");
  const crowd = Math.max(saved.crowd ?? 0, crowds[`${saved.key_id}/${saved.period}`] ?? 0);
  $("crowd").textContent = crowd;
  show("signed", crowd ? "crowd" : "no-crowd", "redeem", "saved");
}

on("begin", async () => {
  const offer = await api("offer");
  const prepared = { ...offer, idp_url: settings.url, ...(await blind(offer.key, offer.token)) };
  // Another tab may have begun meanwhile, and its token may be signed already.
  if (!token.get()) token.set(prepared);
  await render();
});

onFile("load", "token", async (saved) => {
  if (saved.idp_url !== settings.url) throw new Error(settings.unreadable);
  token.set(saved);
  await render();
});

on("save", () => download("enrollment-token.json", JSON.stringify(token.get())));

on("to-bss", () => {
  const { idp, key_id, blinded } = token.get();
  carry(`${settings.bssUrl}/`, { type: "sign", idp, key_id, blinded });
});

on("account", async (fields) => {
  const { token: value, key_id, prefix, signature } = token.get();
  const credentials = { username: fields.username, password: samePasswords(fields) };
  try {
    showCodes((await api("redeem", { token: value, key_id, prefix, signature, ...credentials })).codes);
  } catch (error) {
    // The account may have been made, and only the reply lost.
    if (await endedIfUsed()) return;
    throw error;
  }
  // What is saved here links the account to the person's entry at the BSS.
  token.clear();
  show("done", "codes");
});

async function endedIfUsed() {
  if ((await api("state", { token: token.get().token })).state !== "used") return false;
  token.clear();
  show("used");
  return true;
}

on("recover", async () => {
  const { idp, token: value, prefix, salt, inverse } = token.get();
  // Opening a token that has made an account would tell the BSS whose account that is.
  if (await endedIfUsed()) return;
  carry(`${settings.bssUrl}/`, { type: "recover", idp, token: value, prefix, salt, inverse });
});

on("forget", async () => {
  if (!confirm($("forget").dataset.question)) return;
  token.clear();
  await render();
});

await attempt(async () => {
  const [message, saved] = [takeCarried(), token.get()];
  try {
    if (message?.type === "signed") {
      if (!saved) throw new Error($("load").dataset.missing);
      const signature = await unblind(saved, saved.token, message.blind_signature);
      token.set({ ...saved, signature, crowd: message.crowd });
    } else if (message?.type === "recovered" && saved) {
      if ((await api("state", { token: saved.token })).state === "void") token.clear();
    }
  } finally {
    await render();
  }
});
