// Reads this page again, and replaces only the rows that changed, so that focus and selections survive.
async function refresh() {
  const address = location.origin + location.pathname + location.search;
  const response = await fetch(address, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const id of ["monitors", "work"]) update(document.getElementById(id), page.getElementById(id));
  document.getElementById("now").textContent = page.getElementById("now").textContent;
}

function update(list, fresh) {
  const rows = [...fresh.children].map((row) => {
    const shown = document.getElementById(row.id);
    return row.isEqualNode(shown) ? shown : row;
  });
  for (const row of [...list.children]) if (!rows.includes(row)) row.remove();
  rows.forEach((row, place) => list.children[place] === row || list.insertBefore(row, list.children[place] ?? null));
}

function schedule() {
  setTimeout(async () => {
    if (!document.hidden) document.getElementById("stale").hidden = await refresh().then(() => true, () => false);
    schedule();
  }, document.querySelector(".unfinished") ? 1000 : 3000);
}

schedule();
