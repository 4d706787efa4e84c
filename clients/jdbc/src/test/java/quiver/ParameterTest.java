package quiver;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.Date;
import java.sql.JDBCType;
import java.sql.ParameterMetaData;
import java.sql.PreparedStatement;
import java.sql.SQLException;
import java.sql.Time;
import java.sql.Timestamp;
import java.sql.Types;
import java.util.List;
import java.util.StringJoiner;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ParameterTest extends WithShop {
  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '#',
      textBlock =
          """
          SELECT id FROM Shop.Orders WHERE id = ? AND ? < weight LIMIT ?    | BIGINT DOUBLE BIGINT
          SELECT id FROM Shop.Orders WHERE day BETWEEN ? AND ? AND paid = ? | DATE DATE BOOLEAN
          SELECT id FROM Shop.Orders WHERE placed IN (?, ?)                 | TIMESTAMP TIMESTAMP
          SELECT id + ?, id * ?, COALESCE(weight, ?) FROM Shop.Orders       | BIGINT DOUBLE DOUBLE
          SELECT LEFT(?, ?) FROM Shop.Customers WHERE name LIKE ?           | VARCHAR BIGINT VARCHAR
          SELECT CAST(? AS DATE), CAST(? AS DECIMAL(5, 1)), CAST(? AS TIME) | DATE DECIMAL TIME
          SELECT origin FROM Shop.Reach GROUP BY origin HAVING MAX(hops) > ? | BIGINT
          USE Shop; FROM GRAPH Word (a WHERE a.id = ?)-[]->(b) SELECT b.id  | BIGINT
          INSERT INTO Shop.Orders (id, day) VALUES (?, ?)                   | BIGINT DATE
          UPSERT INTO Shop.Customers {"id": ?, "home": {"town": ?}}         | BIGINT VARCHAR
          DELETE FROM Shop.Orders WHERE weight > ?                          | DOUBLE
          EXPLAIN SELECT id FROM Shop.Orders WHERE day = ?                  | DATE
          """)
  void typesAreInferredInBothDialects(String text, String expected) throws SQLException {
    assertEquals(expected, types(sqlpp, text));
    assertEquals(expected, types(sql, text));
  }

  @Test
  void whereNothingSaysTheTypeOnlySqlTakesValues() throws SQLException {
    assertEquals("NULL", types(sqlpp, "SELECT ? AS x"));
    assertEquals("it's", run(sql, "SELECT ? AS x", "it's"));
    assertEquals("it's", run(sqlpp, "SELECT CAST(? AS string) AS x", "it's"));
    assertEquals("2", run(sqlpp, "SELECT binary_length(CAST(? AS binary))", new byte[] {1, 2}));
  }

  @Test
  void valuesOfEachTypeFindTheirRow() throws SQLException {
    String text =
        "SELECT id FROM Shop.Orders o WHERE customer = ? AND o.`value` = ? AND weight = ?"
            + " AND paid = ? AND day = ? AND placed = ? AND TIME '12:30:00' = ?";
    for (Connection connection : List.of(sqlpp, sql)) {
      Object[] values = {
        1,
        new BigDecimal("20.00"),
        1.5,
        false,
        Date.valueOf("2031-01-01"),
        Timestamp.valueOf("2031-01-01 09:00:00.250"),
        Time.valueOf("12:30:00")
      };
      assertEquals("2", run(connection, text, values));
    }
  }

  @Test
  void oneStatementRunsWithNewValuesAndWithNull() throws SQLException {
    String text = "SELECT name FROM Shop.Customers WHERE referrer IS NOT DISTINCT FROM ?";
    try (PreparedStatement statement = sql.prepareStatement(text)) {
      statement.setLong(1, 1);
      assertEquals("O'Neil", show(statement.executeQuery()));
      statement.setShort(1, (short) 2);
      assertEquals("5% Club", show(statement.executeQuery()));
      statement.setNull(1, Types.BIGINT);
      assertEquals("Ada", show(statement.executeQuery()));
    }
  }

  @Test
  void theResultIsDescribedWithTheInferredTypes() throws SQLException {
    try (PreparedStatement statement = sql.prepareStatement("SELECT id + ? FROM Shop.Orders")) {
      assertEquals(Types.BIGINT, statement.getMetaData().getColumnType(1));
    }
  }

  @Test
  void theDriverRefusesAnotherKindOfValue() {
    String text = "SELECT id FROM Shop.Orders WHERE id = ?";
    Exception error = assertThrows(Exception.class, () -> run(sql, text, "one"));
    assertTrue(error.toString().contains("Int(64, true)"), error.toString());
  }

  private static String run(Connection connection, String text, Object... values)
      throws SQLException {
    try (PreparedStatement statement = connection.prepareStatement(text)) {
      for (int i = 0; i < values.length; i++) {
        statement.setObject(i + 1, values[i]);
      }
      return show(statement.executeQuery());
    }
  }

  private static String types(Connection connection, String text) throws SQLException {
    try (PreparedStatement statement = connection.prepareStatement(text)) {
      ParameterMetaData parameters = statement.getParameterMetaData();
      StringJoiner types = new StringJoiner(" ");
      for (int i = 1; i <= parameters.getParameterCount(); i++) {
        types.add(JDBCType.valueOf(parameters.getParameterType(i)).getName());
      }
      return types.toString();
    }
  }
}
