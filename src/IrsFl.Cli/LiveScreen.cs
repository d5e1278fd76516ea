using Spectre.Console;

namespace IrsFl.Cli;

/// <summary>Frames that replace one another on the terminal's alternate screen. The last one stays when it closes.</summary>
internal sealed class LiveScreen : IDisposable
{
    private const string Enter = "\e[?1049h\e[?25l";
    private const string Leave = "\e[?25h\e[?1049l";
    private const string Home = "\e[H";
    private const string ClearLine = "\e[K";
    private const string ClearBelow = "\e[J";

    // Asking also turns the escapes on, on Windows.
    private readonly bool _obeysEscapes =
        AnsiConsole.Profile.Capabilities.Ansi && Environment.GetEnvironmentVariable("TERM") != "dumb";
    private string[]? _frame;

    /// <summary>Without the last column, in which terminals differ.</summary>
    public static int Width => (Console.WindowWidth > 1 ? Console.WindowWidth : 80) - 1;

    public static int Height => Console.WindowHeight > 0 ? Console.WindowHeight : 24;

    public void Draw(IEnumerable<string> lines)
    {
        var width = Width;
        string[] frame =
        [
            .. lines.Take(Height).Select(line => Terminal.Printable(line[..Math.Min(line.Length, width)]).TrimEnd()),
        ];
        if (!_obeysEscapes)
        {
            Console.WriteLine(string.Join('\n', frame) + '\n');
            return;
        }

        Console.Write((_frame is null ? Enter : "") + Home + string.Join(ClearLine + "\r\n", frame) + ClearBelow);
        _frame = frame;
    }

    public void Dispose()
    {
        if (_frame is not null)
        {
            Console.WriteLine(Leave + string.Join('\n', _frame));
        }
    }
}
