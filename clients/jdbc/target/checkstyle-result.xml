<?xml version="1.0" encoding="UTF-8"?>
<checkstyle version="10.26.1">
<file name="/tmp/wt/dialect/clients/jdbc/src/main/java/quiver/Example.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/ParameterTest.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/WithShop.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/ToolSqlTest.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/ResultTest.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/Server.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/MetadataTest.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/AccessTest.java">
</file>
<file name="/tmp/wt/dialect/clients/jdbc/src/test/java/quiver/UpdateTest.java">
</file>
</checkstyle>
