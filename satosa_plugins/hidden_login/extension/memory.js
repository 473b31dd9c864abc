// Accepted IdPs are on disk. What concerns a service stays in memory, and not for long.

const KEPT_MILLISECONDS = 30 * 60 * 1000;

export const acceptedIdPs = async () => (await chrome.storage.local.get({ idps: [] })).idps;

export async function setAccepted(url, isAccepted) {
  const others = (await acceptedIdPs()).filter((each) => each !== url);
  await chrome.storage.local.set({ idps: isAccepted ? [...others, url] : others });
}

export async function forgetWhere(isUnwanted) {
  const all = Object.entries(await chrome.storage.session.get());
  const unwanted = all.filter(([, { value, until }]) => until < Date.now() || isUnwanted(value));
  await chrome.storage.session.remove(unwanted.map(([name]) => name));
  return unwanted.map(([, { value }]) => value).filter(isUnwanted);
}

export function keep(name, value) {
  return chrome.storage.session.set({ [name]: { value, until: Date.now() + KEPT_MILLISECONDS } });
}

export async function recall(name) {
  const found = (await chrome.storage.session.get(name))[name];
  return found?.until > Date.now() ? found.value : undefined;
}

export const forget = (name) => chrome.storage.session.remove(name);
