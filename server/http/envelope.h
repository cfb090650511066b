#pragma once

// A request as a value, from which a receiver can check its sender's signature.

#include "promised/v1/promised.pb.h"
#include "server/http/exchange.h"

namespace promised::server::http {

// Returns {"headers":{…},"query":"…","body":…}. The body is a string if it is UTF-8, and otherwise
// {"$base64":"…"}. The headers that carry credentials are left out.
v1::Value EnvelopeOf(const Request& request);

// Whether `value` is the envelope of a request that had the same body as this one.
bool EnvelopeHasBody(const v1::Value& value, const Request& request);

}  // namespace promised::server::http
