#include <filesystem>

#include "tests/fronts/curl.h"

namespace promised::test {
namespace {

// Two authorities, "ours" and "theirs", each of which has certified a server and a client.
class TlsTest : public testing::Test {
 protected:
  TlsTest() {
    const std::string script = R"sh(
      new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$1" \
                -keyout "$1.key" -out "$1.pem" "${@:2}"; }
      for ca in ours theirs; do
        new $ca
        for who in server client; do
          new $ca-$who -CA $ca.pem -CAkey $ca.key -addext basicConstraints=CA:FALSE -addext "subjectAltName=IP:$1"
        done
      done)sh";
    const std::string address = UniqueAddress();
    Printed(Process({"bash", "-ec", script, "bash", address.substr(0, address.find(':'))},
                    {.working_folder = folder_.path()})
                .Finish());
    Install("ours-server.pem", "cert");
    Install("ours-server.key", "key");
    Install("ours.pem", "ca");
  }

  std::string File(const std::string& name) const { return folder_.PathOf(name); }
  void Install(const std::string& from, const std::string& to) const {
    std::filesystem::copy_file(File(from), File(to),
                               std::filesystem::copy_options::overwrite_existing);
  }

  Words TlsFlags() const { return {"--tls-cert", File("cert"), "--tls-key", File("key")}; }
  void Start(const Words& more = {}) {
    server_.emplace(TestServerOptions{.in_memory = true, .flags = TlsFlags() + more, .http = true});
  }

  // Whether each front serves one who trusts `ca`, and shows the certificate `client`, if any.
  std::pair<bool, bool> Serves(const std::string& ca, const std::string& client = "") const {
    Words ctl = {"status", "--retry-for", "0s", "--tls-ca", File(ca + ".pem")};
    Words curl = {"--cacert", File(ca + ".pem"),
                  "https://" + server_->http_address() + "/v1/status"};
    if (!client.empty()) {
      ctl = ctl + Words{"--tls-client-cert", File(client + ".pem"), "--tls-client-key",
                        File(client + ".key")};
      curl = curl + Words{"--cert", File(client + ".pem"), "--key", File(client + ".key")};
    }
    return {server_->Ctl(ctl).exit_code == 0, Curl(curl).status == 200};
  }

  static constexpr std::pair kBoth{true, true};
  static constexpr std::pair kNeither{false, false};
  TempFolder folder_;
  std::optional<TestServer> server_;
};

TEST_F(TlsTest, BothFrontsSpeakOnlyTls) {
  Start();
  EXPECT_EQ(Serves("ours"), kBoth);
  EXPECT_EQ(Serves("theirs"), kNeither);
  EXPECT_EQ(Curl({server_->http_address() + "/healthz"}).status, 0);
  const Finished plain = server_->Ctl({"status", "--retry-for", "0s"});
  EXPECT_EQ(plain.exit_code, 6);
  EXPECT_THAT(plain.err, HasSubstr("--tls-ca"));
  const Finished distrust =
      server_->Ctl({"status", "--retry-for", "0s", "--tls-ca", File("theirs.pem")});
  EXPECT_THAT(
      distrust.err,
      testing::MatchesRegex(
          "promisectl: [^\n]*(certificate verify failed|local issuer certificate)[^\n]*\n"));
}

TEST_F(TlsTest, MutualTlsNeedsACertificateOfAllButCallbacksAndProbes) {
  Start({"--tls-client-ca", File("ca")});
  EXPECT_EQ(Serves("ours", "ours-client"), kBoth);
  EXPECT_EQ(Serves("ours", "theirs-client"), kNeither);
  EXPECT_EQ(Serves("ours"), kNeither);

  // The command that exec runs gets the same settings.
  const Words certified = {"--tls-ca",          File("ours.pem"),
                           "--tls-client-cert", File("ours-client.pem"),
                           "--tls-client-key",  File("ours-client.key")};
  Printed(server_->Ctl(certified + Words{"exec", "made", "--", kCtlProgram, "create", "a"}));
  const std::string url = Printed(server_->Ctl(certified + Words{"callback-url", "a"}));
  EXPECT_THAT(Curl({"--cacert", File("ours.pem"), "-d", "x", url}), Responds(200, "applied"));
  EXPECT_EQ(
      Curl({"--cacert", File("ours.pem"), "https://" + server_->http_address() + "/readyz"}).status,
      200);
}

TEST_F(TlsTest, CertificatesReloadAndAMismatchedPairDoesNot) {
  Start({"--tls-client-ca", File("ca")});
  Install("theirs-server.pem", "cert");
  ASSERT_TRUE(server_->AwaitLog("is not the key of"));
  EXPECT_EQ(Serves("ours", "ours-client"), kBoth);

  Install("theirs-server.key", "key");
  Install("theirs.pem", "ca");
  ASSERT_TRUE(Eventually([&] { return Serves("theirs", "theirs-client") == kBoth; }));
  EXPECT_EQ(Serves("theirs", "ours-client"), kNeither);
  EXPECT_THAT(server_->log(), Not(HasSubstr("PRIVATE KEY")));
}

TEST_F(TlsTest, UnusableFilesStopTheStart) {
  for (const auto& [flags, cause] : std::vector<std::pair<Words, std::string>>{
           {{"--tls-cert", File("cert")}, "both --tls-cert and --tls-key"},
           {{"--tls-client-ca", File("ca")}, "both --tls-cert and --tls-key"},
           {{"--tls-cert", File("key"), "--tls-key", File("key")}, "--tls-cert does not hold"},
           {{"--tls-cert", File("cert"), "--tls-key", File("cert")}, "--tls-key does not hold"},
           {TlsFlags() + Words{"--tls-client-ca", folder_.Write("empty", "")},
            "--tls-client-ca does not hold"},
           {{"--tokens", File("missing")}, "No such file"},
           {{"--tokens", ""}, "--tokens is empty"}}) {
    const Finished finished =
        RunProgram(Words{kServerProgram, "--in-memory", "--listen", UniqueAddress()} + flags);
    EXPECT_EQ(finished.exit_code, 2);
    EXPECT_THAT(finished.err, HasSubstr(cause));
  }
}

// A server that is let through finds no store, so none ever serves on such an address.
TEST_F(TlsTest, AnAddressBeyondLoopbackNeedsBothTlsAndAuthentication) {
  const Words tokens = {"--tokens", folder_.Write("tokens", "")};
  for (const Words& address : {Words{"--listen", "0.0.0.0:0"},
                               Words{"--listen", UniqueAddress(), "--http", "0.0.0.0:0"}}) {
    const auto error = [&](const Words& flags) {
      return RunProgram(Words{kServerProgram, "--data-dir", File("cert")} + address + flags).err;
    };
    EXPECT_THAT(error({}), testing::ContainsRegex("needs TLS .* and authentication"));
    EXPECT_THAT(error(tokens), HasSubstr("needs TLS"));
    EXPECT_THAT(error(TlsFlags()), HasSubstr("needs authentication"));
    for (const Words& enough :
         {TlsFlags() + tokens, TlsFlags() + Words{"--tls-client-ca", File("ca")},
          Words{"--insecure"}}) {
      EXPECT_THAT(error(enough), HasSubstr("data folder"));
    }
  }
}

}  // namespace
}  // namespace promised::test
