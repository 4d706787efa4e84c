package quiver;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.ByteArrayOutputStream;
import java.io.PrintStream;
import java.math.BigDecimal;
import java.sql.JDBCType;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.ResultSetMetaData;
import java.sql.SQLException;
import java.sql.Statement;
import java.sql.Timestamp;
import java.util.List;
import java.util.StringJoiner;
import org.junit.jupiter.api.Test;

class ResultTest extends WithShop {
  /** Would take hours. */
  private static final String ENDLESS =
      "FROM range(1, 20000) a, range(1, 20000) b, range(1, 20000) c WHERE (a * b + c) % 7 < 9";

  @Test
  void theExampleRuns() throws SQLException {
    ByteArrayOutputStream printed = new ByteArrayOutputStream();
    Example.run(server.url(), new PrintStream(printed, true, UTF_8));
    assertEquals(
        List.of("director leads 3", "manager leads 2"), printed.toString(UTF_8).lines().toList());
  }

  @Test
  void valuesArriveAsJavaObjects() throws SQLException {
    String text = "FROM Shop.Orders o, Shop.Customers c WHERE o.id = 2 AND c.id = 1 SELECT o.*, ";
    try (Statement statement = sqlpp.createStatement();
        ResultSet row = statement.executeQuery(text + "c.tags")) {
      assertTrue(row.next());
      assertEquals(2L, row.getObject("id"));
      assertEquals(new BigDecimal("20.00"), row.getObject("value"));
      assertEquals(2, row.getMetaData().getScale(row.findColumn("value")));
      assertEquals(false, row.getObject("paid"));
      assertEquals("2031-01-01", row.getDate("day").toString());
      assertEquals(Timestamp.valueOf("2031-01-01 09:00:00.250"), row.getObject("placed"));
      Object[] tags = (Object[]) row.getArray("tags").getArray();
      assertEquals("[new]", List.of(tags).toString());
    }
  }

  @Test
  void inSqlWhatToolsHaveNoTypeForIsText() throws SQLException {
    String id = "00000000-0000-0000-0000-00000000002a";
    String text =
        "SELECT tags, home, NULL AS nothing, INTERVAL '3' DAY AS wait, CAST('%s' AS UUID) AS code"
            + " FROM Shop.Customers WHERE id = 1";
    try (PreparedStatement statement = sql.prepareStatement(text.formatted(id))) {
      ResultSet rows = statement.executeQuery();
      assertEquals(
          "tags VARCHAR, home VARCHAR, nothing VARCHAR, wait VARCHAR, code VARCHAR", columns(rows));
      assertEquals("[\"new\"],{\"town\":\"Oster\"},null,P3D," + id, show(rows));
    }
  }

  @Test
  void emptyResultsHaveTheirColumns() throws SQLException {
    for (String probe : List.of("WHERE 1=0", "LIMIT 0")) {
      String text = "SELECT * FROM (SELECT * FROM Shop.Reach) x " + probe;
      try (PreparedStatement statement = sql.prepareStatement(text);
          ResultSet rows = statement.executeQuery()) {
        assertEquals("origin VARCHAR, hops BIGINT", columns(rows));
        assertFalse(rows.next());
      }
      // The driver may list the columns of a plain statement's empty result twice.
      try (Statement statement = sql.createStatement();
          ResultSet rows = statement.executeQuery(text)) {
        assertTrue(columns(rows).startsWith("origin VARCHAR, hops BIGINT"));
        assertFalse(rows.next());
      }
    }
  }

  @Test
  void largeResultsArriveWhole() throws SQLException {
    String text = "SELECT n, repeat('x', 1000) AS filler FROM range(1, 40000) n";
    long sum = 0;
    long bytes = 0;
    try (Statement statement = sql.createStatement();
        ResultSet rows = statement.executeQuery(text)) {
      while (rows.next()) {
        sum += rows.getLong(1);
        bytes += rows.getString(2).length();
      }
    }
    assertEquals(40_000L * 40_001 / 2, sum);
    assertEquals(40_000_000, bytes);
    assertEquals(20_000_000, query(sql, "SELECT repeat('x', 20000000)").length());
  }

  @Test
  void errorsNameTheirCauseAndPlace() throws SQLException {
    assertFails("SELECT nmae FROM Shop.Customers", "did you mean `name`?\nat line 1, column 8");
    assertFails("SELECT FROM", "syntax error");
    assertFails("SELECT * FROM Shop.Odrers", "did you mean `Orders`?");
    assertFails("SELECT id * 9223372036854775807 FROM Shop.Orders", "integer overflow");
    assertFails("INSERT INTO Shop.Orders (id) VALUES (1)", "duplicate key id = 1");
    assertEquals("3", query(sql, "SELECT COUNT(*) FROM Shop.Orders"));
  }

  @Test
  void cancellingStopsTheQuery() throws Exception {
    try (Statement statement = sql.createStatement()) {
      assertTrue(statement.executeQuery("SELECT a " + ENDLESS).next());
      server.awaitRunning(1);
      statement.cancel();
      server.awaitRunning(0);
    }
  }

  @Test
  void timingOutStopsTheQuery() throws Exception {
    try (Statement statement = sql.createStatement()) {
      statement.setQueryTimeout(1);
      String text = "SELECT COUNT(*) " + ENDLESS;
      SQLException error = assertThrows(SQLException.class, () -> statement.executeQuery(text));
      assertTrue(error.getMessage().contains("timed out"), error.getMessage());
    }
    server.awaitRunning(0);
  }

  private void assertFails(String text, String fragment) throws SQLException {
    try (Statement statement = sql.createStatement()) {
      SQLException error = assertThrows(SQLException.class, () -> statement.execute(text));
      assertTrue(error.getMessage().contains(fragment), error.getMessage());
    }
  }

  private static String columns(ResultSet rows) throws SQLException {
    ResultSetMetaData metadata = rows.getMetaData();
    StringJoiner columns = new StringJoiner(", ");
    for (int i = 1; i <= metadata.getColumnCount(); i++) {
      columns.add(metadata.getColumnLabel(i) + " " + JDBCType.valueOf(metadata.getColumnType(i)));
    }
    return columns.toString();
  }
}
