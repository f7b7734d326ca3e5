// Starts the page, and shows the view that the address names.

function showView() {
  const links = [...document.querySelectorAll("nav a")];
  const chosen = links.find((link) => link.hash === location.hash) ?? links[0];
  for (const link of links) {
    link.setAttribute("aria-current", link === chosen && "page");
    byId(`${link.hash.slice(1)}-view`).hidden = link !== chosen;
  }
  document.body.dataset.view = chosen.hash.slice(1);
  scrollTo(0, 0);
  if (chosen.hash === "#cases") select(view.at);
  // The button that led here is now hidden.
  if (!document.activeElement.closest(".top")) byId("case").focus({ preventScroll: true });
  if (chosen.hash === "#threshold" && report.scores) drawThreshold();
}

function drawSaving() {
  const unsaved = unsavedCount();
  fill(byId("unsaved"), unsaved && `${number(unsaved)} unsaved`);
  byId("save").classList.toggle("primary", unsaved > 0);
}

fill(byId("logs"), report.logs.join(", "));
document.title = `Guard report: ${report.logs.join(", ")}`;
loadLabels();
drawSummary();
setUpReview();
setUpThreshold();
drawSaving();
showView();

byId("save").onclick = saveLabels;
document.addEventListener("labels", drawSaving);
addEventListener("hashchange", showView);
// Another tab has labelled something.
addEventListener("storage", () => {
  loadLabels();
  view.items.forEach((item, at) => own.has(item.id) && fill(rowAt(at), rowContent(item)));
  document.dispatchEvent(new Event("labels"));
});
addEventListener("beforeunload", (event) => {
  if (!storageWorks && unsavedCount()) event.preventDefault();
});
