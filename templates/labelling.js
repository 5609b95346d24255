// Saves the chosen labels in FIX's format: the folder's name, a line for each component, and the list of the noise.

function fixFile(run, labels) {
  const lines = [`${run}_melodic.ica`];
  const noise = [];
  labels.forEach((label, place) => {
    const number = place + 1;
    if (label === "Noise") {
      lines.push(`${number}, Unclassified Noise, True`);
      noise.push(number);
    } else {
      lines.push(`${number}, ${label}, False`);
    }
  });
  lines.push(`[${noise.join(", ")}]`);
  return `${lines.join("\n")}\n`;
}

const saveButton = document.querySelector("button[data-labelling]");
saveButton.addEventListener("click", () => {
  const { name, labels } = JSON.parse(saveButton.dataset.labelling);
  // A group of radio buttons is named by its component's number.
  for (const choice of document.querySelectorAll(".choice input:checked")) labels[choice.name - 1] = choice.value;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([fixFile(name, labels)]));
  link.download = `${name}_labels.txt`;
  link.click();
});
