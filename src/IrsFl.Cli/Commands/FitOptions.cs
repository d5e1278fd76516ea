using System.CommandLine;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

/// <summary>The options of irsfl fit, and which go together.</summary>
internal static class FitOptions
{
    public static readonly Argument<string[]> Logs = new("LOG")
    {
        Description = "A table, .npz or .mat file of patterns and readings for each node.",
        Arity = ArgumentArity.ZeroOrMore,
    };
    public static readonly Option<string?> Out = Text(
        "--out",
        "FILE",
        "The channel file: .json, .npz or .mat. A report is written beside it. Earlier files are kept as NAME.old1.json and so on."
    );
    public static readonly Option<string?> Profile = Text(
        "--profile",
        "NAME",
        "The element profile, for more than two states. Default: ideal."
    );
    public static readonly Option<int?> Rows = Number<int>("--rows", "N", "The board's rows.");
    public static readonly Option<int?> Columns = Number<int>("--columns", "N", "The board's columns.");
    public static readonly Option<string?> Pattern = Text(
        "--pattern",
        "NAME",
        "The column or variable with the patterns, or the column's number from 1."
    );
    public static readonly Option<string?> Notation = Choice(
        "--notation",
        "How patterns are written, if they do not show it.",
        "hex",
        "digits"
    );
    public static readonly Option<string?> Reading = Text(
        "--reading",
        "NAME",
        "The column, variable or S-parameter with the readings, or the column's number from 1."
    );
    public static readonly Option<string?> Unit = Choice(
        "--unit",
        "The readings' unit, if the log has none: dB or dBm, a loss in dB, or linear.",
        "db",
        "dbm",
        "loss",
        "power",
        "amplitude"
    );
    public static readonly Option<double?> Carrier = Number<double>(
        "--carrier",
        "HZ",
        "Fit at this frequency only; or that of a log that names none."
    );
    public static readonly Option<double?> Bandwidth = Number<double>("--bandwidth", "HZ", "Fit this band around the carrier.");
    public static readonly Option<bool> Force = Flag("--force", "Write the channel file even if the logs cannot determine it.");
    public static readonly Option<bool> KeepOutliers = Flag("--keep-outliers", "Also fit readings that the others contradict.");
    public static readonly Option<string?> List = Text(
        "--list",
        "FILE",
        "Write the patterns to measure as CSV: those that the logs lack, or a whole set."
    );
    public static readonly Option<int?> Count = Number<int>(
        "--count",
        "N",
        "The patterns to list. Default: as many as are needed."
    );
    public static readonly Option<int?> GroupRows = Number<int>(
        "--group-rows",
        "N",
        "In a new list, this many rows switch as one."
    );
    public static readonly Option<int?> GroupColumns = Number<int>(
        "--group-columns",
        "N",
        "In a new list, this many columns switch as one."
    );
    public static readonly Option<long?> Seed = Number<long>(
        "--seed",
        "N",
        "The seed of the starts, the folds and the list. Default: 0."
    );
    public static readonly Option<bool> Json = Flag("--json", "Print JSON.");

    public static Symbol[] All =>
        [
            Logs,
            Out,
            Profile,
            Rows,
            Columns,
            Pattern,
            Notation,
            Reading,
            Unit,
            Carrier,
            Bandwidth,
            Force,
            KeepOutliers,
            List,
            Count,
            GroupRows,
            GroupColumns,
            Seed,
            Json,
        ];

    public static void CheckOptions(ParseResult parsed, bool hasLogs)
    {
        bool Has(Option option) => parsed.GetResult(option) is { Implicit: false };
        var flaw = (hasLogs, Has(Out), Has(List)) switch
        {
            (false, true, _) or (false, _, false) =>
                "Give one or more logs and --out; or --list with --rows and --columns for patterns to measure.",
            (true, false, false) => "Give --out, the channel file to write.",
            _ when Has(Rows) != Has(Columns) => "--rows and --columns go together.",
            (false, _, _) when !Has(Rows) => "A list without a log needs the board's --rows and --columns.",
            (true, _, _) when Has(GroupRows) || Has(GroupColumns) =>
                "--group-rows and --group-columns are for a new list; a log shows its own groups.",
            (_, _, false) when Has(Count) => "--count goes with --list.",
            _ when Has(Bandwidth) && !Has(Carrier) => "--bandwidth goes with --carrier.",
            _ when parsed.GetValue(Carrier) is < 1e3 or > 1e13 || parsed.GetValue(Bandwidth) <= 0 =>
                "--carrier and --bandwidth are in Hz, as in 5.53e9 and 20e6.",
            _ when new[] { Rows, Columns, Count, GroupRows, GroupColumns }.FirstOrDefault(option => parsed.GetValue(option) < 1)
                    is { } small => $"{small.Name} must be 1 or more.",
            _ when (long?)parsed.GetValue(Rows) * parsed.GetValue(Columns) > PatternText.MaxElements =>
                $"--rows times --columns is past the limit of {PatternText.MaxElements} elements.",
            _ => null,
        };
        if (flaw is not null)
        {
            throw new InvalidInputException(flaw);
        }
    }
}
