// A click on a column's name sorts its table, and a second click reverses the order.

// Numbers go by their value and come before text, in either direction.
function compareCells(first, second, direction) {
  const isNumber = (cell) => cell.dataset.value !== undefined;
  if (isNumber(first) && isNumber(second)) return direction * (first.dataset.value - second.dataset.value);
  if (isNumber(first)) return -1;
  if (isNumber(second)) return 1;
  return direction * first.textContent.localeCompare(second.textContent, undefined, { numeric: true });
}

function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");

  const body = heading.closest("table").tBodies[0];
  const column = heading.cellIndex;
  const rows = [...body.rows].sort((a, b) => compareCells(a.cells[column], b.cells[column], direction));
  body.append(...rows);
}

for (const heading of document.querySelectorAll("table.sortable th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
