// What a worker thread runs, for the programs and for the library.
require("./launch.js")("worker");
