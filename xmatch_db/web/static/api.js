// The JSON API, and the page's own addresses. URLs are relative, so that a proxy may add a prefix.

export function query(parameters) {
  const text = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null)).toString();
  return text && `?${text}`;
}

export const url = (path, parameters = {}) => ["api/v1", ...path.map(encodeURIComponent)].join("/") + query(parameters);

const NO_ANSWER = "The service does not answer. Check that xmatch-db serve is running.";
const refusal = (status, problem) =>
  Object.assign(new Error(problem?.error ?? `The service answered with status ${status}.`), { status });

async function send(method, address) {
  const response = await fetch(address, { method }).catch(() => {
    throw new Error(NO_ANSWER);
  });
  if (!response.ok) throw refusal(response.status, await response.json().catch(() => null));
  return response;
}

export const get = async (path, parameters) => (await send("GET", url(path, parameters))).json();
export const remove = (path) => send("DELETE", url(path));

// fetch cannot tell how much of a body has gone.
export const upload = (path, form, onProgress) => new Promise((resolve, reject) => {
  const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
  request.upload.onprogress = (event) => onProgress(event.loaded / (event.total || Infinity));
  request.onload = () => (request.status < 300 ? resolve(request.response) : reject(refusal(request.status, request.response)));
  request.onerror = () => reject(new Error("The upload failed. Choose the file again if it has changed, and check your connection."));
  request.open("POST", url(path));
  request.send(form);
});

export async function all(path) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

export const href = (view, parameters = {}) => `#/${view}${query(parameters)}`;
