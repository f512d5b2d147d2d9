// Reads this page again, and replaces only the rows that changed, so that focus and selections survive.
async function refresh() {
  const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const list = document.getElementById("work");
  const rows = [...page.getElementById("work").children].map((row) => {
    const shown = document.getElementById(row.id);
    return row.isEqualNode(shown) ? shown : row;
  });
  for (const row of [...list.children]) if (!rows.includes(row)) row.remove();
  rows.forEach((row, place) => list.children[place] === row || list.insertBefore(row, list.children[place] ?? null));
  document.getElementById("now").textContent = page.getElementById("now").textContent;
}

function schedule() {
  setTimeout(async () => {
    if (!document.hidden) document.getElementById("stale").hidden = await refresh().then(() => true, () => false);
    schedule();
  }, document.querySelector(".unfinished") ? 1000 : 3000);
}

schedule();
