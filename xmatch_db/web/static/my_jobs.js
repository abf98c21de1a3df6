// The jobs that this browser has started. The service lists none, since a job's id is all that keeps it private.

const KEY = `xmatch-db jobs ${location.pathname}`;
const MOST = 20;

export function remembered() {
  try {
    return JSON.parse(localStorage.getItem(KEY) ?? "[]").filter((job) => new Date(job.expires_at) > Date.now());
  } catch {
    return [];  // storage is switched off
  }
}

function store(jobs) {
  try {
    localStorage.setItem(KEY, JSON.stringify(jobs.slice(0, MOST)));
  } catch {
    // A job's address still leads to it.
  }
}

export const forget = (id) => store(remembered().filter((job) => job.id !== id));
export const remember = ({ id, file, catalogs, expires_at }) => store([{ id, file, catalogs, expires_at }, ...remembered()]);
export const renew = ({ id, expires_at }) => store(remembered().map((job) => (job.id === id ? { ...job, expires_at } : job)));
