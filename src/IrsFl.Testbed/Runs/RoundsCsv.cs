using System.Globalization;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Runs;

/// <summary>rounds.csv, read by the names in its header. The first columns and the shares keep their places in every version.</summary>
internal static class RoundsCsv
{
    private static readonly (string Name, Func<RoundRecord, object> ValueOf)[] FirstColumns =
    [
        ("round", record => record.Round),
        ("accuracy", record => record.Accuracy),
        ("idealAccuracy", record => record.IdealAccuracy),
        ("nmseDb", record => record.NmseDb),
        ("predictedNmseDb", record => record.PredictedNmseDb),
        ("irsGainDb", record => record.IrsGainDb),
        ("noiseEnergy", record => record.NoiseEnergy),
        ("bursts", record => record.Bursts),
        ("soundings", record => record.Soundings),
        ("retries", record => record.Retries),
        ("recalibrated", record => record.Recalibrated ? 1 : 0),
        ("sideValues", record => record.SideValues),
    ];

    public static string Header(int nodeCount, IEnumerable<string> loggedNames)
    {
        object[] names =
        [
            .. FirstColumns.Select(column => column.Name),
            .. Enumerable.Range(0, nodeCount).Select(ShareName),
            .. RoundColumn.All.Select(column => column.Name),
            .. loggedNames.Select(name => LoggedFigures.ColumnPrefix + name),
        ];
        return CsvTable.Format([names]);
    }

    public static string Line(RoundRecord record, IEnumerable<string> loggedNames)
    {
        object?[] cells =
        [
            .. FirstColumns.Select(column => column.ValueOf(record)),
            .. record.Shares.Cast<object>(),
            .. RoundColumn.All.Select(column => record.Later[column]),
            .. loggedNames.Select(name => (object)record.Logged.GetValueOrDefault(name, double.NaN)),
        ];
        return CsvTable.Format([cells]);
    }

    /// <summary>A record for each line after the header; null for a line that is not a whole round's.</summary>
    public static RoundRecord?[] Read(string path)
    {
        var lines = Lines(path);
        return [.. lines.Skip(1).Select(cells => Parse(lines[0], cells))];
    }

    /// <summary>The rounds from the first on, without a last line that a run was still writing.</summary>
    /// <exception cref="InvalidInputException">A line is not as irsfl wrote it.</exception>
    public static RoundRecord[] ReadWhole(string path)
    {
        var (lines, rounds) = (Lines(path), new List<RoundRecord>());
        if (lines[0] is not (["round", _, ..] or [""]))
        {
            throw new InvalidInputException(
                $"{path}, line 1: this should be irsfl's header, with commas. Was the file saved anew?"
            );
        }

        foreach (var (index, cells) in lines.Index().Skip(1))
        {
            var record = Parse(lines[0], cells);
            if (record is null && (index == lines.Length - 1 || cells.All(cell => cell == "")))
            {
                continue;
            }

            var flaw =
                record?.Round != rounds.Count + 1
                    ? Invariant($"this should be round {rounds.Count + 1}, as irsfl wrote it. Was the file edited?")
                    : lines[0].Zip(cells, Flaw).FirstOrDefault(found => found is not null);
            rounds.Add(flaw is null ? record! : throw new InvalidInputException(Invariant($"{path}, line {index + 1}: {flaw}")));
        }

        return [.. rounds];
    }

    private static string ShareName(int node) => Invariant($"share{node}");

    private static string[][] Lines(string path) =>
        Array.ConvertAll(InputFile.ReadText(path, limitMebibytes: 1024).Split('\n'), line =>
            line.Split(',', StringSplitOptions.TrimEntries)
        );

    private static bool HoldsNumbers(string name) =>
        name.StartsWith(LoggedFigures.ColumnPrefix, StringComparison.Ordinal)
        || FirstColumns.Any(column => column.Name == name)
        || RoundColumn.All.Except([RoundColumn.Access, RoundColumn.AbsentNodes]).Any(column => column.Name == name);

    // Text in a column of numbers would otherwise be read as a figure that is undefined.
    private static string? Flaw(string name, string cell)
    {
        var number = double.TryParse(cell, NumberStyles.Float, CultureInfo.InvariantCulture, out var read) ? read : double.NaN;
        return (name, number) switch
        {
            _ when cell == "" => null,
            ("accuracy" or "idealAccuracy", not (>= 0 and <= 1)) => $"{name} must be a number from 0 to 1, not '{cell}'.",
            ("airTimeS" or "clockTimeS", not (>= 0 and <= double.MaxValue)) =>
                $"{name} must be a number of at least 0, not '{cell}'.",
            (_, double.NaN) when HoldsNumbers(name) => $"{name} must be a number, not '{cell}'.",
            _ => null,
        };
    }

    private static RoundRecord? Parse(string[] names, string[] cells)
    {
        var row = new Dictionary<string, object?>();
        foreach (var (name, cell) in names.Zip(cells).Where(column => column.Second != ""))
        {
            row[name] = double.TryParse(cell, NumberStyles.Float, CultureInfo.InvariantCulture, out var number) ? number : cell;
        }

        double Number(string name) => row.GetValueOrDefault(name) as double? ?? double.NaN;
        string[] counts = ["bursts", "soundings", "retries", "recalibrated", "sideValues"];
        double[] shares = [.. Enumerable.Range(0, names.Length).Select(ShareName).TakeWhile(row.ContainsKey).Select(Number)];
        if (cells.Length != names.Length || shares is [] || !(Number("round") >= 1) || !counts.All(name => Number(name) >= 0))
        {
            return null;
        }

        return new RoundRecord(
            (int)Number("round"),
            Number("accuracy"),
            Number("idealAccuracy"),
            Number(RoundColumn.WrongVoteShare.Name) == 0 ? double.NegativeInfinity : Number("nmseDb"),
            Number("predictedNmseDb"),
            Number("irsGainDb"),
            Number("noiseEnergy"),
            (int)Number("bursts"),
            (int)Number("soundings"),
            (int)Number("retries"),
            Number("recalibrated") > 0,
            (int)Number("sideValues"),
            shares,
            RoundColumn.All.ToDictionary(column => column, column => row.GetValueOrDefault(column.Name))
        )
        {
            Logged = row
                .Keys.Where(name => name.StartsWith(LoggedFigures.ColumnPrefix, StringComparison.Ordinal))
                .ToDictionary(name => name[LoggedFigures.ColumnPrefix.Length..], Number),
        };
    }
}
