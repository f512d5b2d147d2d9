// Reads this page again, and replaces only the rows that changed, so that focus and selections survive.
// It gives the reason if it cannot.
async function refresh() {
  const address = location.origin + location.pathname + location.search;
  const response = await fetch(address, { signal: AbortSignal.timeout(10000) });
  if (response.status === 401) return "The key is unknown or revoked. Load the page again to give another.";
  if (!response.ok) return (await response.json()).detail;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const id of ["attention", "monitors", "work"]) update(document.getElementById(id), page.getElementById(id));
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
    if (!document.hidden) {
      const trouble = await refresh().catch(() => "The service is not answering.");
      const notice = document.getElementById("stale");
      notice.hidden = !trouble;
      notice.textContent = trouble ? `This page may be out of date. ${trouble}` : "";
    }
    schedule();
  }, document.querySelector(".unfinished") ? 1000 : 3000);
}

schedule();
