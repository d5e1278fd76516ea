namespace IrsFl.Testbed;

/// <summary>A file, setting or argument cannot be used. The message names the place and the cause, and is fit to show.</summary>
/// <param name="message">The place and the cause.</param>
/// <param name="innerException">The failure behind it, if any.</param>
public sealed class InvalidInputException(string message, Exception? innerException = null)
    : Exception(message, innerException);
