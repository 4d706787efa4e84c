package quiver;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

class MetadataTest extends WithShop {
  @Test
  void theDriverIsTheVersionThatWasAskedFor() throws SQLException {
    assertEquals(System.getProperty("quiver.driver"), sql.getMetaData().getDriverVersion());
  }

  @Test
  void theQuoteFollowsTheDialect() throws SQLException {
    assertEquals("Quiver", sql.getMetaData().getDatabaseProductName());
    assertEquals("\"", sql.getMetaData().getIdentifierQuoteString());
    assertEquals("`", sqlpp.getMetaData().getIdentifierQuoteString());
    assertFalse(sql.getMetaData().supportsTransactions());
  }

  /** The driver throws if the server leaves a fact out, or sends it in another type. */
  @Test
  void everyQuestionWithoutArgumentsIsAnswered() throws Exception {
    DatabaseMetaData metadata = sql.getMetaData();
    List<String> failures = new ArrayList<>();
    int answered = 0;
    for (Method method : DatabaseMetaData.class.getMethods()) {
      if (method.getParameterCount() > 0) {
        continue;
      }
      try {
        if (method.invoke(metadata) instanceof ResultSet rows) {
          show(rows);
        }
        answered++;
      } catch (InvocationTargetException error) {
        failures.add(method.getName() + ": " + error.getCause());
      }
    }
    assertEquals(List.of(), failures);
    assertTrue(answered > 100);
  }

  @Test
  void dataversesAreSchemasAndViewsAreListedWithTables() throws SQLException {
    DatabaseMetaData metadata = sql.getMetaData();
    assertEquals("quiver", show(metadata.getCatalogs()));
    assertEquals("Default; Shop", show(metadata.getSchemas(), "TABLE_SCHEM"));
    assertEquals("TABLE; VIEW", show(metadata.getTableTypes()));
    assertEquals(
        "Customers,TABLE; Orders,TABLE; Reach,VIEW",
        show(metadata.getTables("quiver", "Shop", "%", null), "TABLE_NAME", "TABLE_TYPE"));
    String[] views = {"VIEW"};
    assertEquals("Reach", show(metadata.getTables(null, null, null, views), "TABLE_NAME"));
  }

  @Test
  void columnsHaveTheTypesOfTheDialect() throws SQLException {
    assertEquals("origin,VARCHAR; hops,BIGINT", columns(sql, "Reach"));
    assertEquals(
        "id,BIGINT; customer,BIGINT; value,DECIMAL; weight,DOUBLE; paid,BOOLEAN; day,DATE;"
            + " placed,TIMESTAMP",
        columns(sql, "Orders"));
    assertTrue(columns(sql, "Customers").contains("tags,VARCHAR; home,VARCHAR"));
    assertTrue(columns(sqlpp, "Customers").contains("tags,ARRAY; home,JAVA_OBJECT"));
    ResultSet value = sql.getMetaData().getColumns(null, "Shop", "Orders", "value");
    assertEquals("38,2", show(value, "COLUMN_SIZE", "DECIMAL_DIGITS"));
  }

  @Test
  void keysAreListed() throws SQLException {
    DatabaseMetaData metadata = sql.getMetaData();
    ResultSet key = metadata.getPrimaryKeys(null, "Shop", "Orders");
    assertEquals("id,1", show(key, "COLUMN_NAME", "KEY_SEQ"));
    assertEquals("", show(metadata.getImportedKeys(null, "Shop", "Orders")));
    assertEquals("", show(metadata.getExportedKeys(null, "Shop", "Orders")));
    assertEquals("", show(metadata.getCrossReference(null, "Shop", "Orders", null, "Shop", "X")));
  }

  @Test
  void withoutUsersAnyPasswordWillDo() throws SQLException {
    String url = server.url() + "&quiver.dialect=sql";
    try (Connection connection = DriverManager.getConnection(url, "anyone", "anything")) {
      assertEquals("3", query(connection, "SELECT COUNT(*) FROM \"quiver\".\"Shop\".\"Orders\""));
    }
  }

  private static String columns(Connection connection, String table) throws SQLException {
    ResultSet columns = connection.getMetaData().getColumns(null, "Shop", table, null);
    return show(columns, "COLUMN_NAME", "TYPE_NAME");
  }
}
