using System.CommandLine;
using System.Text.Json;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class FitCommand
{
    private const int MostListedStates = 1 << 26;
    private static readonly Argument<string[]> Logs = new("LOG")
    {
        Description = "A table, .npz or .mat file of patterns and readings for each node.",
        Arity = ArgumentArity.ZeroOrMore,
    };
    private static readonly Option<string?> Out = Text("--out", "FILE", "The channel file: .json, .npz or .mat. A report is written beside it.");
    private static readonly Option<string?> Profile = Text("--profile", "NAME", "The element profile, for more than two states. Default: ideal.");
    private static readonly Option<int?> Rows = Number<int>("--rows", "N", "The board's rows.");
    private static readonly Option<int?> Columns = Number<int>("--columns", "N", "The board's columns.");
    private static readonly Option<string?> Pattern = Text("--pattern", "NAME", "The column or variable with the patterns.");
    private static readonly Option<string?> Notation = Choice("--notation", "How patterns are written, if they do not show it.", "hex", "digits");
    private static readonly Option<string?> Reading = Text("--reading", "NAME", "The column, variable or S-parameter with the readings.");
    private static readonly Option<string?> Unit = Choice("--unit", "The readings' unit, if the log has none: dB or dBm, or linear.", "db", "dbm", "power", "amplitude");
    private static readonly Option<double?> Carrier = Number<double>("--carrier", "HZ", "Fit at this frequency only; or that of a log that names none.");
    private static readonly Option<double?> Bandwidth = Number<double>("--bandwidth", "HZ", "Fit this band around the carrier.");
    private static readonly Option<bool> Force = Flag("--force", "Write the channel file even if the logs cannot determine it.");
    private static readonly Option<string?> List = Text("--list", "FILE", "Write the patterns to measure as CSV: those that the logs lack, or a whole set.");
    private static readonly Option<int?> Count = Number<int>("--count", "N", "The patterns to list. Default: as many as are needed.");
    private static readonly Option<int?> GroupRows = Number<int>("--group-rows", "N", "In a new list, this many rows switch as one.");
    private static readonly Option<int?> GroupColumns = Number<int>("--group-columns", "N", "In a new list, this many columns switch as one.");
    private static readonly Option<long?> Seed = Number<long>("--seed", "N", "The seed of the starts, the folds and the list. Default: 0.");
    private static readonly Option<bool> Json = Flag("--json", "Print JSON.");

    public static Command Create() =>
        CommandBuilder
            .Create(
                "fit",
                "Make a channel file from logs of patterns against powers or complex readings.",
                "irsfl fit place0.csv place1.csv --out room.json",
                [Logs, Out, Profile, Rows, Columns, Pattern, Notation, Reading, Unit, Carrier, Bandwidth, Force, List, Count, GroupRows, GroupColumns, Seed, Json]
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var paths = parsed.GetValue(Logs) ?? [];
        CheckOptions(parsed, hasLogs: paths is not []);
        var (output, list) = (parsed.GetValue(Out), parsed.GetValue(List));
        var report = output is null ? null : Path.ChangeExtension(output, ".html");
        string[] outputs = [.. new[] { output, report, list }.OfType<string>()];
        Array.ForEach(outputs, path => OutputGuard.RefuseToOverwriteInput(path, [.. paths, parsed.GetValue(Profile)]));
        if (outputs.DistinctBy(Path.GetFullPath).Count() < outputs.Length)
        {
            throw new InvalidInputException($"--out, its report {report} and --list need different names.");
        }

        if (list is not null && File.Exists(list))
        {
            throw new InvalidInputException($"{list}: exists, and may have readings in it by now; choose another name for --list.");
        }

        var profile = ElementProfile.Load(parsed.GetValue(Profile) ?? "ideal");
        if (paths is [])
        {
            ListForBoard(parsed, profile.States.Count);
            return;
        }

        var fit = Fit(parsed, paths, profile, cancellation);
        var isSaved = output is not null && (fit.Verdict != FitVerdict.Undetermined || parsed.GetValue(Force));
        var written = new List<string>();
        if (isSaved)
        {
            fit.File.Save(output!);
            written.Add(output!);
        }

        if (report is not null)
        {
            FitReport.Write(fit, report);
            written.Add(report);
        }

        if (list is not null)
        {
            var measured = fit.Nodes.MaxBy(node => node.PatternsNeeded)!.Log.Patterns;
            WriteList(parsed, parsed.GetValue(Count) ?? fit.PatternsNeeded, fit.Groups, profile.States.Count, measured);
            written.Add(list);
        }

        Console.WriteLine(parsed.GetValue(Json) ? ToJson(fit, written) : Terminal.Printable(string.Join('\n', FitReport.Headlines(fit))));
        if (!parsed.GetValue(Json))
        {
            Terminal.WriteTable(FitReport.NodeHeaders, FitReport.NodeRows(fit));
            Console.WriteLine(Terminal.Printable($"Saved {string.Join(", ", written)}"));
        }

        if (output is not null && !isSaved)
        {
            var cause = FitReport.Judgement(fit.Nodes.First(node => node.Verdict == FitVerdict.Undetermined));
            throw new InvalidInputException($"{cause} --list FILE writes them. {output} was not written; --force writes it all the same.");
        }
    }

    private static void CheckOptions(ParseResult parsed, bool hasLogs)
    {
        bool Has(Option option) => parsed.GetResult(option) is { Implicit: false };
        var flaw = (hasLogs, Has(Out), Has(List)) switch
        {
            (false, true, _) or (false, _, false) => "Give one or more logs and --out; or --list with --rows and --columns for patterns to measure.",
            (true, false, false) => "Give --out, the channel file to write.",
            _ when Has(Rows) != Has(Columns) => "--rows and --columns go together.",
            (false, _, _) when !Has(Rows) => "A list without a log needs the board's --rows and --columns.",
            (true, _, _) when Has(GroupRows) || Has(GroupColumns) => "--group-rows and --group-columns are for a new list; a log shows its own groups.",
            (_, _, false) when Has(Count) => "--count goes with --list.",
            _ when Has(Bandwidth) && !Has(Carrier) => "--bandwidth goes with --carrier.",
            _ when parsed.GetValue(Carrier) is < 1e3 or > 1e13 || parsed.GetValue(Bandwidth) <= 0 => "--carrier and --bandwidth are in Hz, as in 5.53e9 and 20e6.",
            _ when new[] { Rows, Columns, Count, GroupRows, GroupColumns }.FirstOrDefault(option => parsed.GetValue(option) < 1) is { } small =>
                $"{small.Name} must be 1 or more.",
            _ when (long?)parsed.GetValue(Rows) * parsed.GetValue(Columns) > PatternText.MaxElements =>
                $"--rows times --columns is past the limit of {PatternText.MaxElements} elements.",
            _ => null,
        };
        if (flaw is not null)
        {
            throw new InvalidInputException(flaw);
        }
    }

    private static RoomFit Fit(ParseResult parsed, string[] paths, ElementProfile profile, CancellationToken cancellation)
    {
        var options = new LogOptions
        {
            StateCount = profile.States.Count,
            ElementCount = parsed.GetValue(Rows) * parsed.GetValue(Columns),
            PatternName = parsed.GetValue(Pattern),
            Notation = parsed.GetValue(Notation) is { } notation ? Enum.Parse<PatternNotation>(notation, ignoreCase: true) : null,
            ReadingName = parsed.GetValue(Reading),
            Unit = parsed.GetValue(Unit) is { } unit ? Enum.Parse<ReadingUnit>(unit == "dbm" ? "db" : unit, ignoreCase: true) : null,
        };
        var logs = new List<PatternLog>();
        foreach (var path in paths)
        {
            cancellation.ThrowIfCancellationRequested();
            var log = PatternLog.Read(path, options);
            logs.Add(parsed.GetValue(Carrier) is { } carrierHz ? log.Around(carrierHz, parsed.GetValue(Bandwidth) ?? 0) : log);
        }

        using var progress = new ProgressDisplay();
        var fit = RoomFit.Of(logs, profile, parsed.GetValue(Seed) ?? 0, progress.Observer, cancellation);
        var origin =
            $"Fitted to {string.Join(", ", paths.Select(Path.GetFileName))}: {Name(fit.Verdict)}, "
            + $"held-out error {HtmlPage.Show(fit.HeldOutErrorDb, "F2", "dB rms")}.";
        return fit with { File = fit.File with { Origin = origin, IrsRows = parsed.GetValue(Rows), IrsColumns = parsed.GetValue(Columns) } };
    }

    private static void ListForBoard(ParseResult parsed, int stateCount)
    {
        var (rows, columns) = (parsed.GetValue(Rows)!.Value, parsed.GetValue(Columns)!.Value);
        var groups = Coverage.Blocks(rows, columns, parsed.GetValue(GroupRows) ?? 1, parsed.GetValue(GroupColumns) ?? 1);
        var groupCount = groups.Max() + 1;
        if (groupCount > RoomFit.MaxGroups)
        {
            throw new InvalidInputException($"{groupCount} groups are past the limit of {RoomFit.MaxGroups}; give --group-rows or --group-columns.");
        }

        var count = WriteList(parsed, parsed.GetValue(Count) ?? BlindFit.PatternCount(groupCount), groups, stateCount, []);
        var path = parsed.GetValue(List)!;
        Console.WriteLine(
            parsed.GetValue(Json)
                ? JsonSerializer.Serialize(new { Patterns = count, Groups = groupCount, Written = new[] { path } }, JsonFile.Compact)
                : Terminal.Printable($"Saved {path}: {count} patterns for {groupCount} groups. Fill in the readings, and give it to irsfl fit.")
        );
    }

    // The 0x keeps a spreadsheet from taking a pattern for a number.
    private static int WriteList(ParseResult parsed, int count, int[] groups, int stateCount, byte[][] measured)
    {
        if ((long)count * groups.Length > MostListedStates)
        {
            throw new InvalidInputException($"Patterns x elements is past the limit of {MostListedStates}; give a lower --count.");
        }

        var patterns = Coverage.Draw(count, groups, stateCount, measured, parsed.GetValue(Seed) ?? 0);
        var rows = patterns.Select(pattern => new object?[] { "0x" + PatternCodec.ToHex(pattern, stateCount), null });
        AtomicFile.WriteText(parsed.GetValue(List)!, CsvTable.Format(rows.Prepend(["pattern", "power (dBm)"])));
        return patterns.Count;
    }

    private static string Name(FitVerdict verdict) => verdict.ToString().ToLowerInvariant();

    private static string ToJson(RoomFit fit, List<string> written)
    {
        static double? Finite(double value) => double.IsFinite(value) ? value : null;
        var nodes = fit.Nodes.Select(node => new
        {
            Log = node.Log.Path,
            node.Log.ReadAs,
            Readings = node.Log.Patterns.Length,
            Patterns = node.DistinctCount,
            node.UsesPhase,
            node.Rank,
            HeldOutErrorDb = Finite(node.HeldOut.ErrorDb),
            HeldOutNmseDb = Finite(node.HeldOut.NmseDb),
            SpreadDb = Finite(node.HeldOut.SpreadDb),
            RepeatScatterDb = Finite(node.RepeatScatterDb),
            Verdict = Name(node.Verdict),
            node.PatternsNeeded,
        });
        var summary = new
        {
            HeldOutErrorDb = Finite(fit.HeldOutErrorDb),
            Verdict = Name(fit.Verdict),
            fit.PatternsNeeded,
            Elements = fit.Groups.Length,
            Groups = fit.Nodes[0].GroupCount,
            Frequencies = fit.File.Channels.SubcarrierCount,
            Nodes = nodes,
            Written = written,
        };
        return JsonSerializer.Serialize(summary, JsonFile.Compact);
    }
}
