"use strict";
const model = JSON.parse(document.getElementById("model").textContent);
const section = document.getElementById("patient");
const inputs = [...section.querySelectorAll("input, select")];

// 0 for left, 1 for right, or null if the split stops a patient with this value.
function sideOf(split, text) {
  if (text === "") return split.missing;
  return split.sides ? split.sides[Number(text)] : Number(Number(text) >= Number(split.cut));
}

function show() {
  const path = document.getElementById("path");
  path.replaceChildren();
  let node = model.nodes[0];
  while (node.split) {
    const text = inputs[node.split.field].value;
    const side = sideOf(node.split, text);
    if (side === null) break;
    node = model.nodes[node.split.children[side]];
    path.appendChild(document.createElement("li")).textContent = node.rule + (text === "" ? " (not given)" : "");
  }
  const answer = document.getElementById("answer");
  answer.textContent = node.answer;
  answer.dataset.node = node.id;
  answer.dataset.group = node.group || "";
  const points = node.curve.map((share, i) => `${45 + (365 * i) / model.steps},${165 - 155 * share}`);
  document.getElementById("curve").setAttribute("points", points.join(" "));
}

section.addEventListener("input", show);
section.hidden = false;
show();
