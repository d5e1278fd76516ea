using System.CommandLine;
using System.Text.Json;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Formats;
using static IrsFl.Cli.Commands.FitOptions;

namespace IrsFl.Cli.Commands;

internal static class FitCommand
{
    private const int MostListedStates = 1 << 26;

    public static Command Create() =>
        CommandBuilder
            .Create(
                "fit",
                "Make a channel file of one receive antenna from logs of patterns against powers or complex readings.",
                "irsfl fit place0.csv place1.csv --out room.json",
                All
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var paths = parsed.GetValue(Logs) ?? [];
        CheckOptions(parsed, hasLogs: paths is not []);
        var (output, list) = (parsed.GetValue(Out), parsed.GetValue(List));
        var report = output is null ? null : Path.ChangeExtension(output, ".html");
        string[] outputs = [.. new[] { output, report, list }.OfType<string>()];
        string?[] inputs = [.. paths, parsed.GetValue(Profile)];
        Array.ForEach(outputs, path => OutputGuard.RefuseToOverwriteInput(path, inputs));
        if (outputs.DistinctBy(Path.GetFullPath).Count() < outputs.Length)
        {
            throw new InvalidInputException($"--out, its report {report} and --list need different names.");
        }

        if (list is not null && File.Exists(list))
        {
            throw new InvalidInputException(
                $"{list}: exists, and may have readings in it by now; choose another name for --list."
            );
        }

        var profile = ElementProfile.Load(parsed.GetValue(Profile) ?? "ideal");
        if (paths is [])
        {
            ListForBoard(parsed, profile.States.Count);
            return;
        }

        var fit = Fit(parsed, paths, profile, cancellation);
        foreach (var warning in FitReport.Warnings(fit))
        {
            InputWarnings.Raise(warning);
        }

        var isSaved = output is not null && (fit.Verdict != FitVerdict.Undetermined || parsed.GetValue(Force));
        var written = new List<string>();
        if (output is not null)
        {
            // Where the earlier channels stay, so does their report.
            var page = new OutputFile(
                isSaved || !File.Exists(output) ? report! : Path.ChangeExtension(output, ".undetermined.html"),
                path => FitReport.Write(fit, path)
            );
            OutputGuard.NoteKept(isSaved ? ChannelOutput.Save(fit.File, [output], page, inputs) : OutputFiles.Write([page]));
            written.AddRange(isSaved ? [output, page.Path] : [page.Path]);
        }

        if (list is not null)
        {
            var measured = fit.Nodes.MaxBy(node => node.PatternsNeeded)!.Log.Patterns;
            WriteList(parsed, parsed.GetValue(Count) ?? fit.PatternsNeeded, fit.Groups, profile.States.Count, measured);
            written.Add(list);
        }

        if (parsed.GetValue(Json))
        {
            Console.WriteLine(FitJson.Of(fit, written));
        }
        else
        {
            Console.WriteLine(Terminal.Printable(string.Join('\n', FitReport.Headlines(fit))));
            Terminal.WriteTable(FitReport.NodeHeaders, FitReport.NodeRows(fit));
            Console.WriteLine(Terminal.Printable($"Saved {string.Join(", ", written)}"));
        }

        if (output is not null && !isSaved)
        {
            var cause = FitReport.Judgement(fit.Nodes.First(node => node.Verdict == FitVerdict.Undetermined));
            throw new InvalidInputException($"{cause} {output} was not written; --force writes it all the same.");
        }
    }

    private static RoomFit Fit(ParseResult parsed, string[] paths, ElementProfile profile, CancellationToken cancellation)
    {
        var unit = parsed.GetValue(Unit)?.ToUpperInvariant();
        var options = new LogOptions
        {
            StateCount = profile.States.Count,
            ElementCount = parsed.GetValue(Rows) * parsed.GetValue(Columns),
            PatternName = parsed.GetValue(Pattern),
            Notation = parsed.GetValue(Notation) is { } notation ? Enum.Parse<PatternNotation>(notation, ignoreCase: true) : null,
            ReadingName = parsed.GetValue(Reading),
            Unit = unit switch
            {
                null => null,
                "LOSS" => LevelUnit.Db,
                "POWER" => new LevelUnit(LevelScale.Power),
                "AMPLITUDE" => new LevelUnit(LevelScale.Amplitude),
                _ => LevelUnit.Parse(unit),
            },
            IsLoss = unit == "LOSS",
            CarrierHz = parsed.GetValue(Carrier),
            BandwidthHz = parsed.GetValue(Bandwidth) ?? 0,
        };
        var logs = new List<PatternLog>();
        foreach (var path in paths)
        {
            cancellation.ThrowIfCancellationRequested();
            logs.Add(PatternLog.Read(path, options));
        }

        using var progress = new ProgressDisplay();
        var fit = RoomFit.Of(
            logs,
            profile,
            parsed.GetValue(Seed) ?? 0,
            progress.Observer,
            cancellation,
            parsed.GetValue(KeepOutliers)
        );
        progress.Dispose();
        var origin =
            $"Fitted to {string.Join(", ", paths.Select(Path.GetFileName))}: {FitJson.Name(fit.Verdict)}, "
            + $"held-out error {HtmlPage.Show(fit.HeldOutErrorDb, "F2", "dB rms")}.";
        return fit with
        {
            File = fit.File with { Origin = origin, IrsRows = parsed.GetValue(Rows), IrsColumns = parsed.GetValue(Columns) },
        };
    }

    private static void ListForBoard(ParseResult parsed, int stateCount)
    {
        var (rows, columns) = (parsed.GetValue(Rows)!.Value, parsed.GetValue(Columns)!.Value);
        var groups = Coverage.Blocks(rows, columns, parsed.GetValue(GroupRows) ?? 1, parsed.GetValue(GroupColumns) ?? 1);
        var groupCount = groups.Max() + 1;
        if (groupCount > RoomFit.MaxGroups)
        {
            throw new InvalidInputException(
                $"{groupCount} groups are past the limit of {RoomFit.MaxGroups}; give --group-rows or --group-columns."
            );
        }

        var count = WriteList(parsed, parsed.GetValue(Count) ?? BlindFit.PatternCount(groupCount), groups, stateCount, []);
        var path = parsed.GetValue(List)!;
        Console.WriteLine(
            parsed.GetValue(Json)
                ? JsonSerializer.Serialize(
                    new
                    {
                        Patterns = count,
                        Groups = groupCount,
                        Written = new[] { path },
                    },
                    JsonFile.Compact
                )
                : Terminal.Printable(
                    $"Saved {path}: {count} patterns for {groupCount} groups. Fill in the readings, and give it to irsfl fit."
                )
        );
    }

    // The 0x keeps a spreadsheet from taking a pattern for a number.
    private static int WriteList(ParseResult parsed, int count, int[] groups, int stateCount, byte[][] measured)
    {
        if ((long)count * groups.Length > MostListedStates)
        {
            throw new InvalidInputException(
                $"Patterns x elements is past the limit of {MostListedStates}; give a lower --count."
            );
        }

        var patterns = Coverage.Draw(count, groups, stateCount, measured, parsed.GetValue(Seed) ?? 0);
        var rows = patterns.Select(pattern => new object?[] { "0x" + PatternCodec.ToHex(pattern, stateCount), null });
        AtomicFile.WriteText(parsed.GetValue(List)!, CsvTable.Format(rows.Prepend(["pattern", "power (dBm)"])));
        return patterns.Count;
    }
}
