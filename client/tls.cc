#include "client/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <stdexcept>
#include <system_error>

namespace bohm::client {
namespace {

constexpr std::size_t read_ahead_bytes = 64U << 10U;

std::string first_tls_error() {
  const auto error = ERR_peek_error();
  if (ERR_SYSTEM_ERROR(error)) return std::generic_category().message(ERR_GET_REASON(error));
  const char* const reason = ERR_reason_error_string(error);
  return reason != nullptr ? reason : "no reason is given";
}

}  // namespace

std::shared_ptr<ssl_ctx_st> make_tls_context(const std::string& ca_file) {
  ERR_clear_error();
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  if (!context) throw std::runtime_error("cannot use TLS: " + first_tls_error());
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE);
  SSL_CTX_set_read_ahead(context.get(), 1);
  SSL_CTX_set_default_read_buffer_len(context.get(), read_ahead_bytes);
  if (ca_file.empty()) {
    SSL_CTX_set_default_verify_paths(context.get());
  } else if (SSL_CTX_load_verify_file(context.get(), ca_file.c_str()) != 1) {
    const std::string reason = first_tls_error();
    ERR_clear_error();
    throw std::invalid_argument("cannot use " + ca_file +
                                " as the PEM certificates to trust: " + reason);
  }
  return context;
}

void TlsSession::Free::operator()(ssl_st* tls) const { SSL_free(tls); }

TlsSession::TlsSession(ssl_ctx_st& context, int fd, std::string host)
    : fd_(fd), host_(std::move(host)), tls_(SSL_new(&context)) {
  // OpenSSL's own way to a socket takes no flags, and so would raise SIGPIPE.
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* const made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "bohm");
    if (made == nullptr) throw std::bad_alloc();
    BIO_meth_set_read(made, read_socket);
    BIO_meth_set_write(made, write_socket);
    BIO_meth_set_ctrl(
        made, [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
    return made;
  }();
  BIO* const bio = tls_ ? BIO_new(method) : nullptr;
  if (bio == nullptr) throw std::bad_alloc();
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  SSL_set_bio(tls_.get(), bio, bio);

  SSL_set_hostflags(tls_.get(), X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls_.get()), host_.c_str()) == 1) return;
  if (SSL_set1_host(tls_.get(), host_.c_str()) != 1 ||
      SSL_set_tlsext_host_name(tls_.get(), host_.c_str()) != 1) {
    ERR_clear_error();
    throw std::runtime_error("no certificate can be for that name");
  }
}

short TlsSession::shake_hands() {
  ERR_clear_error();
  flags_ = MSG_DONTWAIT;
  const int error = SSL_get_error(tls_.get(), SSL_connect(tls_.get()));
  if (error == SSL_ERROR_WANT_READ) return POLLIN;
  if (error == SSL_ERROR_WANT_WRITE) return POLLOUT;
  if (error == SSL_ERROR_NONE) {
    holds_input_ = SSL_has_pending(tls_.get()) == 1;
    return 0;
  }
  const std::string why = why_no_handshake(error);
  ERR_clear_error();
  throw std::runtime_error(why);
}

std::string TlsSession::why_no_handshake(int error) const {
  const long verdict = SSL_get_verify_result(tls_.get());
  if (verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH) {
    return "its certificate is not for " + host_ + ": connect by a name or address that is in it";
  }
  if (verdict != X509_V_OK) {
    return std::string("its certificate is not trusted: ") + X509_verify_cert_error_string(verdict);
  }
  if (error != SSL_ERROR_SSL) {
    return "it hung up before TLS began, as a server with too many connections does";
  }
  if (ERR_GET_REASON(ERR_peek_error()) == SSL_R_WRONG_VERSION_NUMBER) {
    return "it does not use TLS: connect without, or give the server a certificate";
  }
  return "TLS failed: " + first_tls_error();
}

ssize_t TlsSession::send(std::span<const iovec> parts, int flags) {
  std::size_t bytes = 0;
  for (const iovec& part : parts) {
    const std::size_t taken = std::min(part.iov_len, record_.size() - bytes);
    std::memcpy(record_.data() + bytes, part.iov_base, taken);
    bytes += taken;
  }
  ERR_clear_error();
  flags_ = flags;
  const int put = SSL_write(tls_.get(), record_.data(), static_cast<int>(bytes));
  if (put > 0) return put;
  if (failure(put) == 0) errno = EPIPE;
  return -1;
}

ssize_t TlsSession::receive(std::span<char> to, int flags) {
  ERR_clear_error();
  flags_ = flags;
  const int got =
      SSL_read(tls_.get(), to.data(), static_cast<int>(std::min(to.size(), record_.size())));
  holds_input_ = got > 0 && SSL_has_pending(tls_.get()) == 1;
  return got > 0 ? got : failure(got);
}

// What recv would have made of it.
ssize_t TlsSession::failure(int result) {
  const int error = SSL_get_error(tls_.get(), result);
  ERR_clear_error();
  if (error == SSL_ERROR_ZERO_RETURN) return 0;
  if (error == SSL_ERROR_SYSCALL) {
    errno = socket_error_;
    return socket_error_ == 0 ? 0 : -1;
  }
  errno = error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE ? EAGAIN : EPROTO;
  return -1;
}

int TlsSession::read_socket(bio_st* bio, char* to, int bytes) {
  auto& self = *static_cast<TlsSession*>(BIO_get_data(bio));
  errno = EAGAIN;
  const ssize_t got = self.holds_input_ ? -1 : ::recv(self.fd_, to, bytes, self.flags_);
  return self.note(bio, got, BIO_FLAGS_READ);
}

int TlsSession::write_socket(bio_st* bio, const char* from, int bytes) {
  auto& self = *static_cast<TlsSession*>(BIO_get_data(bio));
  ssize_t put = 0;
  do {
    put = ::send(self.fd_, from, bytes, self.flags_ | MSG_NOSIGNAL);
  } while (put < 0 && errno == EINTR);
  return self.note(bio, put, BIO_FLAGS_WRITE);
}

int TlsSession::note(bio_st* bio, ssize_t moved, int direction) {
  socket_error_ = moved < 0 ? errno : 0;
  BIO_clear_retry_flags(bio);
  if (socket_error_ == EAGAIN || socket_error_ == EINTR) {
    BIO_set_flags(bio, direction | BIO_FLAGS_SHOULD_RETRY);
  }
  return static_cast<int>(moved);
}

}  // namespace bohm::client
