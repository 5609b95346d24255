// Saves the chosen labels in FIX's format.
const saveLabels = document.querySelector("button[data-labelling]");
saveLabels.addEventListener("click", () => {
  const { name, labels } = JSON.parse(saveLabels.dataset.labelling);
  for (const choice of document.querySelectorAll(".choice input:checked")) labels[choice.name - 1] = choice.value;
  const lines = labels.map((label, k) => `${k + 1}, ${label === "Noise" ? "Unclassified Noise, True" : `${label}, False`}`);
  const noise = labels.flatMap((label, k) => (label === "Noise" ? [k + 1] : []));
  const file = new Blob([[`${name}_melodic.ica`, ...lines, `[${noise.join(", ")}]`, ""].join("\n")]);
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: `${name}_labels.txt` }).click();
});
