#include "actors/etcd/link.h"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>

#include "config/text_file.h"

namespace bohm::etcd {
namespace {

constexpr std::size_t read_bytes = 64U << 10U;

[[noreturn]] void fail_with_errno() {
  if (errno == ECONNRESET || errno == EPIPE) throw HungUp("it closed the connection");
  throw Broken(std::generic_category().message(errno));
}

// Leaves the thread's queue of errors empty, or another connection would take them for its own.
std::string take_tls_reason() {
  const char* const reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  return reason != nullptr ? reason : "it cannot be read";
}

void present_certificate(SSL_CTX* context, const config::Cluster::EtcdTls& files) {
  const auto loaded =
      config::Tls{.certificate = files.certificate, .key = files.key}.make_context();
  STACK_OF(X509)* chain = nullptr;
  SSL_CTX_get0_chain_certs(loaded.get(), &chain);
  if (SSL_CTX_use_cert_and_key(context, SSL_CTX_get0_certificate(loaded.get()),
                               SSL_CTX_get0_privatekey(loaded.get()), chain, 1) != 1) {
    throw std::runtime_error(fmt::format("cannot use {} as a client's certificate: {}",
                                         config::printable(files.certificate.native()),
                                         take_tls_reason()));
  }
}

void expect_host(SSL* tls, const std::string& host) {
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host.c_str()) == 1) return;
  if (SSL_set1_host(tls, host.c_str()) != 1 || SSL_set_tlsext_host_name(tls, host.c_str()) != 1) {
    throw Broken("TLS cannot check that name: " + take_tls_reason());
  }
}

}  // namespace

std::shared_ptr<ssl_ctx_st> make_tls_context(const config::Cluster::EtcdTls& files) {
  constexpr std::array<unsigned char, 3> http2{2, 'h', '2'};
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  if (!context || SSL_CTX_set_alpn_protos(context.get(), http2.data(), http2.size()) != 0) {
    throw std::bad_alloc();
  }
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  if (files.ca.empty()) {
    SSL_CTX_set_default_verify_paths(context.get());
  } else if (SSL_CTX_load_verify_file(context.get(), files.ca.c_str()) != 1) {
    throw std::runtime_error(fmt::format("cannot use {} as an authority's PEM certificate: {}",
                                         config::printable(files.ca.native()), take_tls_reason()));
  }
  if (!files.certificate.empty()) present_certificate(context.get(), files);
  return context;
}

Link::Link(const addrinfo& target, const std::string& host, ssl_ctx_st* tls)
    : socket_(::socket(target.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)),
      tls_(nullptr, SSL_free) {
  const int on = 1;
  if (!socket_ || ::setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
      (::connect(socket_.get(), target.ai_addr, target.ai_addrlen) != 0 && errno != EINPROGRESS)) {
    fail_with_errno();
  }
  in_.resize(read_bytes + SSL3_RT_MAX_PACKET_SIZE);  // With the part of a record that came before.
  if (tls == nullptr) return;

  // OpenSSL works on memory, since its own writes to a socket raise SIGPIPE.
  tls_.reset(SSL_new(tls));
  if (!tls_) throw std::bad_alloc();
  SSL_set_bio(tls_.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  if (SSL_get_rbio(tls_.get()) == nullptr || SSL_get_wbio(tls_.get()) == nullptr) {
    throw std::bad_alloc();
  }
  SSL_set_connect_state(tls_.get());
  expect_host(tls_.get(), host);
}

void Link::queue(std::string_view bytes) { (tls_ ? unsealed_ : out_) += bytes; }

void Link::flush() {
  if (tls_) seal();
  while (sent_ < out_.size()) {
    const ssize_t put = ::send(socket_.get(), &out_[sent_], out_.size() - sent_, MSG_NOSIGNAL);
    if (put < 0 && errno == EAGAIN) return;
    if (put < 0) fail_with_errno();
    sent_ += put;
  }
  out_.clear();
  sent_ = 0;
}

std::string_view Link::receive() {
  const std::string_view bytes = read_socket();
  return tls_ ? unseal(bytes) : bytes;
}

pollfd Link::awaited() const {
  return {.fd = socket_.get(), .events = static_cast<short>(POLLIN | (out_.empty() ? 0 : POLLOUT))};
}

std::string_view Link::read_socket() {
  const ssize_t got = ::recv(socket_.get(), in_.data(), read_bytes, 0);
  if (got > 0) return {in_.data(), static_cast<std::size_t>(got)};
  if (got == 0) throw HungUp("it closed the connection");
  if (errno != EAGAIN) fail_with_errno();
  return {};
}

void Link::seal() {
  if (std::size_t put = 0; !unsealed_.empty() && SSL_is_init_finished(tls_.get()) == 1) {
    if (SSL_write_ex(tls_.get(), unsealed_.data(), unsealed_.size(), &put) != 1) {
      throw Broken("TLS failed: " + take_tls_reason());
    }
    unsealed_.clear();
  }
  BIO* const output = SSL_get_wbio(tls_.get());
  char* sealed = nullptr;
  if (const long size = BIO_get_mem_data(output, &sealed); size > 0) {
    out_.append(sealed, size);
    BIO_reset(output);
  }
}

// This drives the handshake as well. It leaves no whole record behind, for which no poll would
// wake.
std::string_view Link::unseal(std::string_view sealed) {
  std::size_t got = 0;
  if (!sealed.empty() &&
      BIO_write_ex(SSL_get_rbio(tls_.get()), sealed.data(), sealed.size(), &got) != 1) {
    throw std::bad_alloc();
  }
  ERR_clear_error();
  std::size_t size = 0;
  while (SSL_read_ex(tls_.get(), &in_[size], in_.size() - size, &got) == 1) size += got;

  // What came before a failure is handed over first. The failure shows again next time.
  if (size == 0) require_tls_is_waiting();
  ERR_clear_error();
  return {in_.data(), size};
}

void Link::require_tls_is_waiting() const {
  const int error = SSL_get_error(tls_.get(), 0);
  if (error == SSL_ERROR_WANT_READ) return;
  if (error == SSL_ERROR_ZERO_RETURN) throw HungUp("it closed the connection");

  const int code = ERR_GET_REASON(ERR_peek_error());
  const std::string reason = take_tls_reason();
  if (const long verdict = SSL_get_verify_result(tls_.get()); verdict != X509_V_OK) {
    throw Broken(fmt::format("its TLS certificate is not trusted: {}",
                             X509_verify_cert_error_string(verdict)));
  }
  if (code == SSL_R_SSLV3_ALERT_BAD_CERTIFICATE || code == SSL_R_TLSV1_ALERT_UNKNOWN_CA ||
      code == SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED) {
    throw Broken("it wants a TLS client certificate from an authority that it trusts");
  }
  throw Broken("TLS failed: " + reason);
}

}  // namespace bohm::etcd
