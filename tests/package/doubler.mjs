export default { process: (event) => event.respond(event.payload * 2) };
