// Our one page: it asks before a login, asks before accepting an IdP, or lists those accepted.

import { acceptedIdPs, forget, keep, recall, setAccepted } from "./memory.js";
import { checkCurrent, loginURL, restamped } from "./protocol.js";

// A click that was meant for the page before must not land on a button of ours.
const ARMING_MILLISECONDS = 600;

const main = document.querySelector("main");
const say = (name, ...values) => chrome.i18n.getMessage(name, values);
const name = location.hash.slice(1);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function button(label, action, className = "") {
  const made = element("button", className, label);
  made.disabled = true;
  setTimeout(() => { made.disabled = false; }, ARMING_MILLISECONDS);
  made.addEventListener("click", action);
  return made;
}

function show(title, ...children) {
  document.title = say(title);
  main.replaceChildren(element("p", "soft", say("name")), element("h1", "", say(title)), ...children);
}

const facts = (...pairs) => element("dl", "card", ...pairs.flatMap(
  ([label, value]) => [element("dt", "", say(label)), element("dd", "", value)],
));

async function leave(task) {
  await chrome.tabs.update(task.asker, { active: true }).catch(() => {});
  await chrome.tabs.remove((await chrome.tabs.getCurrent()).id);
}

function showRefusal(task, cause) {
  const asker = task.origin ? [facts(["asker", task.origin])] : [];
  const close = button(say("close"), () => leave(task), "plain");
  show("refusedTitle", element("p", "bad", say(cause)), ...asker, element("p", "actions", close));
}

function showLogin(task) {
  const { origin, asker } = task;
  async function goTo(idp) {
    try {
      checkCurrent(task.request);
    } catch (refusal) {
      return showRefusal(task, refusal.message);
    }
    const [tab, request] = await Promise.all([chrome.tabs.getCurrent(), restamped(task.request)]);
    await keep(`tab ${tab.id}`, { request, idp, from: asker, shownIn: tab.id });
    return chrome.tabs.update(tab.id, { url: loginURL(idp, request) });
  }
  const choices = task.idps.map((idp) => button(say("continueAt", new URL(idp).host), () => goTo(idp)));
  show(
    "loginTitle",
    facts(["service", element("b", "", origin)], ["scope", say(`scope_${task.request.scope}`)]),
    element("p", "", say("loginNote")),
    element("p", "actions", ...choices, button(say("cancel"), () => leave(task), "plain")),
  );
}

function showAccept(task) {
  async function accept() {
    await setAccepted(task.accept, true);
    await forget(name);
    await showList();
  }
  show(
    "acceptTitle",
    facts(["site", element("b", "", task.origin)], ["address", task.accept]),
    element("p", "", say("acceptNote")),
    element("p", "actions", button(say("accept"), accept), button(say("cancel"), () => leave(task), "plain")),
  );
}

async function showList() {
  const entry = (url) => element(
    "li", "actions", url, button(say("remove"), () => setAccepted(url, false).then(showList), "plain"),
  );
  const entries = (await acceptedIdPs()).map(entry);
  show("listTitle", entries.length ? element("ul", "entries card", ...entries) : element("p", "", say("none")));
}

async function start() {
  document.documentElement.lang = say("language");
  const task = name && (await recall(name));
  if (!name) await showList();
  else if (!task || task.refusal) showRefusal(task ?? {}, task?.refusal ?? "expired");
  else if (task.accept) showAccept(task);
  else showLogin(task);
}

start();
