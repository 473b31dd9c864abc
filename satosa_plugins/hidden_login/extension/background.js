// Takes pages' messages. A page learns from the reply only that the extension is there, and its
// own answer.

import { acceptedIdPs, forget, forgetWhere, keep, recall } from "./memory.js";
import { Refusal, checkOwnURL, checkedRequest, deliveryURL, usableIdPs } from "./protocol.js";

const COLLECTING_MILLISECONDS = 2500;

// By the tab, origin and nonce of the page that may collect it.
const deliveries = new Map();
const busyTabs = new Set();

/** Opens our page in a tab that has no opener, so that neither side can reach the other. */
async function ask(task, { origin, tab }) {
  // A page gets one question at a time, however often it asks.
  for (const { shownIn } of await forgetWhere((each) => each.asker === tab.id)) {
    if (!(await recall(`tab ${shownIn}`))) await chrome.tabs.remove(shownIn).catch(() => {});
  }
  const [name, question] = [crypto.randomUUID(), { ...task, origin, asker: tab.id }];
  await keep(name, question);
  const { id } = await chrome.tabs.create({ url: `page.html#${name}` });
  await keep(name, { ...question, shownIn: id });
}

/** To the page that asked, if it is still there, and otherwise to a new tab. */
async function deliver({ request, from }, url) {
  const name = `${from} ${new URL(url).origin} ${request.nonce}`;
  deliveries.set(name, url);
  await chrome.tabs.update(from, { active: true }).catch(() => {});
  await new Promise((resolve) => { setTimeout(resolve, COLLECTING_MILLISECONDS); });
  if (deliveries.delete(name)) await chrome.tabs.create({ url });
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
    const login = await endLogin(sender);
    const url = deliveryURL(login.request, answer);
    await Promise.all([chrome.tabs.remove(sender.tab.id), deliver(login, url)]);
  },

  async cancel(_, sender) {
    const { from } = await endLogin(sender);
    await chrome.tabs.update(from, { active: true }).catch(() => {});
    await chrome.tabs.remove(sender.tab.id);
  },
};

async function handle(message, sender) {
  const { tab, frameId } = sender;
  if (!tab || frameId !== 0 || !Object.hasOwn(handlers, message?.type)) return;
  // Only the page that the user is looking at may open a tab.
  const endsLogin = ["answer", "cancel"].includes(message.type);
  if (busyTabs.has(tab.id) || !(tab.active || endsLogin)) return;
  busyTabs.add(tab.id);
  try {
    await handlers[message.type](message, sender);
  } catch (error) {
    const refusal = error instanceof Refusal ? error.message : "malformed";
    if (tab.active) await ask({ refusal }, sender);
  } finally {
    busyTabs.delete(tab.id);
  }
}

chrome.runtime.onMessageExternal.addListener((message, sender, reply) => {
  const name = `${sender.tab?.id} ${sender.origin} ${message?.nonce}`;
  const url = message?.type === "collect" ? deliveries.get(name) : undefined;
  if (url) deliveries.delete(name);
  reply({ version: 1, url });
  handle(message, sender);
});

chrome.tabs.onRemoved.addListener((id) => forgetWhere((each) => each.shownIn === id));
