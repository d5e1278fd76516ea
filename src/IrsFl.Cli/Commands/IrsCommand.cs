using System.CommandLine;
using IrsFl.Testbed;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Settings;
using Serilog;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class IrsCommand
{
    private const string OnLink = "--port /dev/ttyUSB0 --protocol link";
    private const int MostAttempts = 3;

    // Never begun again: the step may have been taken.
    private const string StepName = "step";
    private static readonly Option<string?> Port = Text("--port", "P", "The board's serial port.", isRequired: true);
    private static readonly Option<string?> Protocol = Choice(
        "--protocol",
        "The board's protocol. Default: opensourceris.",
        "opensourceris",
        "link"
    );
    private static readonly Option<int?> Baud = Number<int>("--baud", "N", "The serial speed. Default: 115200.");
    private static readonly Argument<string> Pattern = new("HEX")
    {
        Description = "The pattern; its first bits are the top-left element's.",
    };
    private static readonly Argument<string[]> Patterns = new("HEX")
    {
        Description = "The patterns, in order.",
        Arity = ArgumentArity.OneOrMore,
    };
    private static readonly Option<bool> Trigger = Flag("--trigger", "Also step on each rising edge of the board's trigger pin.");

    public static Command Create() =>
        CommandBuilder.Create(
            "irs",
            "Drive a board by hand.",
            "irsfl irs get --port /dev/ttyUSB0",
            OnBoard(
                "set",
                "Set a pattern, and confirm it by reading it back.",
                $"{new string('F', 32)}{new string('0', 32)} --port /dev/ttyUSB0",
                (board, parsed, cancellation) =>
                    board.SetPattern(PatternCodec.FromHex(parsed.GetRequiredValue(Pattern), board.Description), cancellation),
                Pattern
            ),
            OnBoard("get", "Print the pattern in hex.", "--port /dev/ttyUSB0", (board, _, cancellation) =>
                Console.WriteLine(PatternCodec.ToHex(board.ReadPattern(cancellation), board.Description.StateCount))
            ),
            OnBoard("info", "Print what the board says about itself.", OnLink, (board, _, _) => PrintInfo(board)),
            OnBoard(
                "table",
                "Store patterns in a link board's table.",
                $"{new string('A', 64)} {new string('5', 64)} {OnLink}",
                (board, parsed, cancellation) =>
                    AsLink(board)
                        .StoreTable(
                            [.. parsed.GetRequiredValue(Patterns).Select(hex => PatternCodec.FromHex(hex, board.Description))],
                            parsed.GetValue(Trigger),
                            cancellation
                        ),
                Patterns,
                Trigger
            ),
            OnBoard(StepName, "Show the table's next pattern, and print its slot.", OnLink, (board, _, cancellation) =>
                Console.WriteLine(AsLink(board).Step(cancellation))
            )
        );

    private static Command OnBoard(
        string name,
        string summary,
        string example,
        Action<SerialBoard, ParseResult, CancellationToken> work,
        params Symbol[] parts
    ) =>
        CommandBuilder
            .Create(name, summary, $"irsfl irs {name} {example}", [.. parts, Port, Protocol, Baud])
            .Does(
                (parsed, cancellation) =>
                {
                    using var progress = new ProgressDisplay();
                    var defaults = new IrsSettings();
                    var options = new SerialOptions(
                        parsed.GetValue(Baud) ?? defaults.Baud,
                        ReadsBack: true,
                        defaults.SettlingS,
                        progress.Observer.Log
                    );
                    using var board =
                        options.Baud > 0
                            ? SerialBoard.Open(
                                parsed.GetValue(Protocol) == "link" ? IrsDriver.Link : IrsDriver.OpenSourceRis,
                                parsed.GetValue(Port)!,
                                options,
                                cancellation
                            )
                            : throw new InvalidInputException("--baud must be above 0.");
                    RepeatAfterRestart(() => work(board, parsed, cancellation), name == StepName ? 1 : MostAttempts, options.Log);
                }
            );

    // A run must learn that its earlier pattern may have been lost. A single command has none, and can begin again.
    private static void RepeatAfterRestart(Action work, int mostAttempts, ILogger log)
    {
        for (var attempt = 1; ; attempt++)
        {
            try
            {
                work();
                return;
            }
            catch (DeviceFaultException fault) when (fault.Fault == DeviceFault.PatternLost && attempt < mostAttempts)
            {
                log.Warning("The board restarted or was reconnected, so the command begins again");
            }
        }
    }

    private static LinkBoard AsLink(SerialBoard board) =>
        board as LinkBoard ?? throw new InvalidInputException("Only a board with --protocol link has a table.");

    private static void PrintInfo(SerialBoard board)
    {
        var identity = board.Description;
        Terminal.WriteTable(
            ["model", identity.Model],
            [
                ["elements", $"{identity.Rows} x {identity.Columns}"],
                ["states", $"{identity.StateCount}"],
                ["firmware", identity.Firmware],
                ["serial number", identity.Serial == "" ? "not told" : identity.Serial],
                .. board.Details.Select(detail => new[] { detail.Name, detail.Value }),
            ]
        );
    }
}
