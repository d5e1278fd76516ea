namespace IrsFl.Cli;

internal static class ExitCode
{
    public const int BadInput = 2;
    public const int DeviceFault = 3;
    public const int Interrupted = 130;
}
