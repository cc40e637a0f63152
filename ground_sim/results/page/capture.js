// On a capture's page, what its other runs add takes the place of this run's own. It must come before what shows them.
Object.assign(data, data.capture?.takes);
Object.assign(data.layers, data.moreLayers);
// A report that was replaced has moved into previous/N.
const missionFolder = /\/previous\/\d+\/[^/]*$/.test(location.pathname) ? "../../../" : "../";
