#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/time/time.h"
#include "promised/codec.h"

namespace promised {

// How a Client or a BlockingClient reaches its servers. If these are invalid, every call fails with
// INVALID_ARGUMENT.
struct ClientOptions {
  // The defaults, changed by PROMISED_SERVER, PROMISED_NAMESPACE and the variables named below.
  static ClientOptions FromEnvironment();

  // Sets `servers` from addresses with commas between them.
  void SetServers(std::string_view list);

  // Each is HOST:PORT or unix:PATH, and all must serve the same store. The client starts with the
  // first, and moves to the next when one fails or has been silent for about four seconds.
  std::vector<std::string> servers = {"127.0.0.1:7411"};

  // Where every promise that this client names lives.
  std::string namespace_name = "default";

  // A bearer token (PROMISED_TOKEN); or, if that is empty, a file that holds one, which is read
  // when the client is made (PROMISED_TOKEN_FILE).
  std::string token;
  std::string token_file;

  // TLS is used if any of these four is set. `tls` alone trusts the system's authorities
  // (PROMISED_TLS). The rest are paths of PEM files, which are read again for each connection: the
  // authorities to trust instead (PROMISED_TLS_CA), and for mutual TLS the client's certificate and
  // key (PROMISED_TLS_CLIENT_CERT, PROMISED_TLS_CLIENT_KEY).
  bool tls = false;
  std::string tls_ca;
  std::string tls_client_cert;
  std::string tls_client_key;

  // Lets a token go to another machine with no TLS (PROMISED_PLAINTEXT_TOKEN).
  bool plaintext_token = false;

  // How long a write or a read is retried, from its first failure, before it fails with
  // UNAVAILABLE. Every server is tried at least once. Waits and watches are held to this only until
  // the client has reached a server; from then on they outlast any outage.
  absl::Duration retry_for = absl::Seconds(5);

  // The largest result that the client will put together from parts that the server gave by
  // reference. A part that occurs twice counts twice, though it is fetched and held once.
  std::size_t max_result_bytes = std::size_t{256} << 20;

  // The memory for operations and waits that have no answer yet, each of which counts as its size
  // plus 256 bytes. Past it, new ones fail with RESOURCE_EXHAUSTED.
  std::size_t max_queued_bytes = std::size_t{256} << 20;

  // If set, every value passes through it on its way to the server and back.
  std::shared_ptr<const Codec> codec = {};
};

}  // namespace promised
