// Accepted IdPs are on disk. What concerns a service stays in memory, and not for long.

const KEPT_MILLISECONDS = 30 * 60 * 1000;

export const acceptedIdPs = async () => (await chrome.storage.local.get({ idps: [] })).idps;

export async function setAccepted(url, isAccepted) {
  const others = (await acceptedIdPs()).filter((each) => each !== url);
  await chrome.storage.local.set({ idps: isAccepted ? [...others, url] : others });
}

export async function keep(name, value) {
  const all = Object.entries(await chrome.storage.session.get());
  const old = all.filter(([, each]) => each.until < Date.now());
  await chrome.storage.session.remove(old.map(([oldName]) => oldName));
  await chrome.storage.session.set({ [name]: { value, until: Date.now() + KEPT_MILLISECONDS } });
}

export const recall = async (name) => (await chrome.storage.session.get(name))[name]?.value;

export const forget = (name) => chrome.storage.session.remove(name);
