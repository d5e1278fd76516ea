using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Calibration.Fitting.Logs;

/// <summary>Finds the columns that give another column's unit row by row, as a meter that ranges by itself writes them.</summary>
internal static class UnitColumns
{
    /// <summary>
    /// For each column that has one, its unit in every row: from the next column, or else, if it names no unit, from the only
    /// column of units. Null where a cell is no unit.
    /// </summary>
    public static Dictionary<LogColumn, LevelUnit?[]> Find(TextTable table, LogColumn[] columns)
    {
        var ofUnits = Array.FindAll(columns, column => !column.NamesSetting && HoldsUnits(table, column));
        var byRow = ofUnits.ToDictionary(column => column, column => Read(table, column));
        var found = new Dictionary<LogColumn, LevelUnit?[]>();
        foreach (var column in columns.Except(ofUnits).Where(column => column.Role != ColumnRole.Phase))
        {
            var next = Array.Find(ofUnits, units => units.Index == column.Index + 1);
            var shared = ofUnits is [var only] && column.Unit is null && !IsBiasBesidePower(table, only, column) ? only : null;
            if ((next ?? shared) is { } own)
            {
                found[column] = byRow[own];
            }
        }

        return found;
    }

    // A unit that is written once holds for the rows below it.
    private static LevelUnit?[] Read(TextTable table, LogColumn column)
    {
        var units = new LevelUnit?[table.Rows.Count];
        for (var row = 0; row < units.Length; row++)
        {
            var cell = table.Text(row, column.Index);
            units[row] = cell == "" ? units.ElementAtOrDefault(row - 1) : LevelUnit.Parse(cell);
        }

        return units;
    }

    private static bool IsBiasBesidePower(TextTable table, LogColumn units, LogColumn column) =>
        column.LinearUnit?.Scale == LevelScale.Power
        && LevelUnit.Parse(table.Text(0, units.Index))?.Scale == LevelScale.Amplitude;

    // A column that is called so counts even with a broken cell, which is then refused. Elsewhere, V is a polarisation.
    private static bool HoldsUnits(TextTable table, LogColumn column)
    {
        var cells = Enumerable.Range(0, table.Rows.Count).Select(row => table.Text(row, column.Index)).Where(cell => cell != "");
        return column.NamesUnits
            ? cells.Any(cell => LevelUnit.Parse(cell) is not null)
            : cells.All(cell => LevelUnit.Parse(cell) is not null) && cells.Any(cell => cell is not ("V" or "v"));
    }
}
