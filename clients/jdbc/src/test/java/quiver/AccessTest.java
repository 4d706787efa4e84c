package quiver;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static quiver.WithShop.query;
import static quiver.WithShop.update;

import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** TLS, with a certificate that the client checks, and passwords. */
class AccessTest {
  private static final String KEY_PASSWORD = "only-for-tests";

  @TempDir private static Path folder;
  private static Server server;
  private static String url;

  @BeforeAll
  static void start() throws Exception {
    writeCertificate();
    for (String role : List.of("read-only", "read-write")) {
      run(role + " secret", Server.BINARY, "user add " + role + " --users users --role " + role);
    }
    String certificate = folder.resolve("cert.pem").toString();
    String key = folder.resolve("key.pem").toString();
    String users = folder.resolve("users").toString();
    server = new Server(folder, "--users", users, "--tls-cert", certificate, "--tls-key", key);
    url = server.bareUrl() + "?quiver.dialect=sql&tlsRootCerts=" + certificate;
  }

  @AfterAll
  static void stop() throws InterruptedException {
    server.stop();
  }

  @Test
  void usersHaveTheirRoles() throws SQLException {
    try (Connection writer = DriverManager.getConnection(url, "read-write", "read-write secret");
        Connection reader = DriverManager.getConnection(url, "read-only", "read-only secret")) {
      update(writer, "CREATE VIEW Answer AS SELECT 42 AS n");
      assertEquals("42", query(reader, "SELECT * FROM Answer"));
      assertEquals("n,BIGINT,NO,null,null,null", query(reader, "DESCRIBE Answer"));
      // In SQL++ this would be one query, of a string.
      String hidden = "SELECT '\\'; DROP VIEW Answer; --'";
      SQLException error = assertThrows(SQLException.class, () -> update(reader, hidden));
      assertTrue(error.getMessage().contains("read-only"), error.getMessage());
    }
  }

  @Test
  void wrongPasswordsAreRefused() {
    assertRefused(url, "guess", "UNAUTHENTICATED");
  }

  @Test
  void unknownCertificatesAndPlainTextAreRefused() {
    assertRefused(server.bareUrl(), "read-only secret", "UNAVAILABLE");
    assertThrows(
        SQLException.class,
        () -> DriverManager.getConnection(server.url(), "read-only", "read-only secret"));
  }

  private static void assertRefused(String url, String password, String status) {
    SQLException error =
        assertThrows(
            SQLException.class, () -> DriverManager.getConnection(url, "read-only", password));
    assertTrue(error.getMessage().contains(status), error.getMessage());
  }

  private static void writeCertificate() throws Exception {
    run(
        "",
        Path.of(System.getProperty("java.home"), "bin", "keytool").toString(),
        "-genkeypair -alias test -keyalg RSA -dname CN=test -ext san=ip:127.0.0.1"
            + " -keystore keys.p12 -storepass "
            + KEY_PASSWORD);
    char[] password = KEY_PASSWORD.toCharArray();
    KeyStore keys = KeyStore.getInstance(folder.resolve("keys.p12").toFile(), password);
    writePem("cert.pem", "CERTIFICATE", keys.getCertificate("test").getEncoded());
    writePem("key.pem", "PRIVATE KEY", keys.getKey("test", password).getEncoded());
  }

  private static void writePem(String name, String label, byte[] contents) throws Exception {
    String body = Base64.getMimeEncoder(64, new byte[] {'\n'}).encodeToString(contents);
    String pem = "-----BEGIN %s-----\n%s\n-----END %s-----\n".formatted(label, body, label);
    Files.writeString(folder.resolve(name), pem);
  }

  private static void run(String input, String program, String arguments) throws Exception {
    List<String> command = new ArrayList<>(List.of(program));
    command.addAll(List.of(arguments.split(" ")));
    Process process =
        new ProcessBuilder(command).directory(folder.toFile()).redirectErrorStream(true).start();
    try (OutputStream stream = process.getOutputStream()) {
      stream.write(input.getBytes(UTF_8));
    }
    String output = new String(process.getInputStream().readAllBytes(), UTF_8);
    assertEquals(0, process.waitFor(), output);
  }
}
