"use strict";

// The adapter that promises-aplus-tests loads. Node's loop hosts the library's.

const addon = require(process.env.PROMISED_ADDON);

addon.start(() => setImmediate(addon.poll));

exports.deferred = addon.deferred;
