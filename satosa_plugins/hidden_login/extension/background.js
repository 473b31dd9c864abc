// Takes pages' messages. A page learns from the reply only that the extension is there.

import { acceptedIdPs, forget, keep, recall } from "./memory.js";
import { Refusal, checkOwnURL, checkedRequest, deliveryURL, usableIdPs } from "./protocol.js";

/** Opens our page in a tab that has no opener, so that neither side can reach the other. */
async function ask(task, { origin, tab }) {
  const name = crypto.randomUUID();
  await keep(name, { ...task, origin, from: tab.id });
  await chrome.tabs.create({ url: `page.html#${name}`, windowId: tab.windowId });
}

/** The login that we sent to this origin in this tab. It can be ended once. */
async function endLogin({ origin, tab }) {
  const login = await recall(`tab ${tab.id}`);
  if (!login || new URL(login.idp).origin !== origin) throw new Refusal("notAsked");
  await forget(`tab ${tab.id}`);
  return login;
}

const handlers = {
  async login(message, sender) {
    const request = await checkedRequest(message, sender.origin);
    await ask({ request, idps: usableIdPs(message.idps, await acceptedIdPs()) }, sender);
  },

  async accept({ url }, sender) {
    checkOwnURL(url, sender.origin);
    await ask({ accept: url }, sender);
  },

  // Never in the IdP's tab, which a window that the IdP has opened could go on watching.
  async answer({ answer }, sender) {
    const { request, from } = await endLogin(sender);
    const url = deliveryURL(request, answer);
    await chrome.tabs.update(from, { url, active: true }).catch(() => chrome.tabs.create({ url }));
    await chrome.tabs.remove(sender.tab.id);
  },

  async cancel(_, sender) {
    const { from } = await endLogin(sender);
    await chrome.tabs.update(from, { active: true }).catch(() => {});
    await chrome.tabs.remove(sender.tab.id);
  },
};

const busyTabs = new Set();

async function handle(message, sender) {
  const { tab, frameId } = sender;
  if (!tab || frameId !== 0 || !Object.hasOwn(handlers, message?.type)) return;
  // Only the page that the user is looking at may open a tab, and one at a time.
  const mayOpen = tab.active && !busyTabs.has(tab.id);
  if (!mayOpen && !(await recall(`tab ${tab.id}`))) return;
  busyTabs.add(tab.id);
  try {
    await handlers[message.type](message, sender);
  } catch (error) {
    if (mayOpen) await ask({ refusal: error instanceof Refusal ? error.message : "malformed" }, sender);
  } finally {
    busyTabs.delete(tab.id);
  }
}

chrome.runtime.onMessageExternal.addListener((message, sender, reply) => {
  reply({ version: 1 });
  handle(message, sender);
});

chrome.tabs.onRemoved.addListener((id) => forget(`tab ${id}`));
