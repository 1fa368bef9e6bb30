// Connect the controls of report.html: the menus, sorting, copying, downloads and printing.
// The page already holds a table for every tolerance, so no rank, tie or name is worked out here.
"use strict";

const DRAWING_MARGIN = "2000px"; // a chart is drawn once it is this close to the window
const COPIED_MILLISECONDS = 1500; // for how long a button says that it has copied
const BYTE_ORDER_MARK = "\uFEFF"; // without it, Excel does not read a CSV file as UTF-8

const menus = document.getElementById("menus").elements;
const blocks = new Map(
  [...document.querySelectorAll(".chart-block")].map((element) => [element, new ChartBlock(element, menus)]),
);
const nearbyBlocks = new Set();
let isPrinting = false;

function drawNearbyCharts() {
  if (!isPrinting) nearbyBlocks.forEach((block) => block.draw());
}

function showChosenTables() {
  for (const table of document.querySelectorAll("[data-choices]")) {
    table.hidden = !table.dataset.choices.split(" ").includes(menus.tolerance.value);
  }
}

/** Sort a table by the column of a heading, or reverse the order. Cells without a number always come last. */
function sortBy(heading) {
  const isAscending = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", isAscending ? "ascending" : "descending");
  const sign = isAscending ? 1 : -1;

  function compare(firstRow, secondRow) {
    const [first, second] = [firstRow, secondRow].map((row) => row.cells[heading.cellIndex]);
    if (first.dataset.value === undefined) {
      return sign * first.textContent.localeCompare(second.textContent, "en", { numeric: true });
    }
    const [x, y] = [first, second].map((cell) => Number(cell.dataset.value));
    if (Number.isNaN(x)) return Number.isNaN(y) ? 0 : 1;
    return Number.isNaN(y) ? -1 : sign * (x - y);
  }

  const body = heading.closest("table").tBodies[0];
  body.append(...[...body.rows].sort(compare));
}

/** Copy the command beside a button. If the browser forbids that, select the command for the reader to copy. */
async function copyCommand(button) {
  const code = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(code);
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), COPIED_MILLISECONDS);
}

function download(url, fileName) {
  Object.assign(document.createElement("a"), { href: url, download: fileName }).click();
}

document.addEventListener("click", async (event) => {
  const button = event.target.closest("button");
  if (!button) return;
  const { csv, file, format } = button.dataset;
  if (csv) {
    download(URL.createObjectURL(new Blob([BYTE_ORDER_MARK, csv], { type: "text/csv" })), file);
  } else if (format) {
    const block = blocks.get(button.closest(".chart-block"));
    download(await block.image(format), `${block.chart.fileName}.${format}`);
  } else if (button.matches(".copy")) {
    copyCommand(button);
  } else if (button.matches("th button")) {
    sortBy(button.parentElement);
  }
});

document.addEventListener("change", () => {
  showChosenTables();
  drawNearbyCharts();
});
window.addEventListener("resize", drawNearbyCharts);

// A sweep may have hundreds of charts, so each is drawn only when it comes near the window.
const observer = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      const block = blocks.get(target);
      if (isIntersecting) {
        nearbyBlocks.add(block);
        if (!isPrinting) block.draw();
      } else {
        nearbyBlocks.delete(block);
      }
    }
  },
  { rootMargin: DRAWING_MARGIN },
);
for (const element of blocks.keys()) observer.observe(element);

// On paper, every chart and figure must be there, and the charts must have the width of the sheet.
let unfoldedForPrinting = [];
window.addEventListener("beforeprint", () => {
  isPrinting = true;
  unfoldedForPrinting = [...document.querySelectorAll(".figures:not([open])")];
  for (const details of unfoldedForPrinting) details.open = true;
  blocks.forEach((block) => block.draw(PRINT_SIZE));
});
window.addEventListener("afterprint", () => {
  isPrinting = false;
  for (const details of unfoldedForPrinting) details.open = false;
  requestAnimationFrame(drawNearbyCharts); // by then the page has its width on the screen again
});

showChosenTables();
