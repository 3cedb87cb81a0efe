// The cube, as description.py describes it.

export const cube = JSON.parse(document.getElementById("description").textContent);
export const axes = new Map(cube.axes.map((axis) => [axis.name, axis]));
export const variables = new Map(cube.variables.map((variable) => [variable.name, variable]));
export const hasRates = variables.has("se") && variables.has("sp");
